import { connect } from 'node:net';
import { percentile } from './harness.ts';

// The load shares its cores with the server and the database. An HTTP client would take a third of them, and so
// narrow every ratio; this one writes ready bytes and reads only as far as it must.

export function encodeRequest({ path, key, body }) {
  const json = JSON.stringify(body);
  const headers = `host: localhost\r\ncontent-type: application/json\r\nauthorization: Bearer ${key}\r\ncontent-length: ${Buffer.byteLength(json)}`;
  return `POST ${path} HTTP/1.1\r\n${headers}\r\n\r\n${json}`;
}

/** Keeps `connections` requests under way for `seconds`. `next` gives each request's bytes. Any failed answer throws. */
export async function runLoad(url, next, { connections, seconds }) {
  const latencies = [];
  const started = performance.now();
  const deadline = started + seconds * 1000;
  const drive = () =>
    new Promise<void>((resolve, reject) => {
      const socket = connect({ port: Number(new URL(url).port), host: '127.0.0.1', noDelay: true });
      let [answer, sentAt] = ['', 0];
      const send = () => {
        [answer, sentAt] = ['', performance.now()];
        if (sentAt < deadline) socket.write(next());
        else socket.end(resolve);
      };
      socket.setEncoding('latin1').on('connect', send).on('error', reject);
      socket.on('close', () => reject(new Error(`${url} closed a connection.`)));
      socket.on('data', (chunk) => {
        answer += chunk;
        const bodyAt = answer.indexOf('\r\n\r\n') + 4;
        const length = /content-length: (\d+)/i.exec(answer.slice(0, bodyAt))?.[1];
        if (bodyAt < 4 || (length ? answer.length < bodyAt + Number(length) : !answer.endsWith('\r\n0\r\n\r\n')))
          return;
        if (!answer.startsWith('HTTP/1.1 200') || answer.includes('"errors":'))
          return socket.destroy(new Error(answer.slice(0, 1000)));
        latencies.push(performance.now() - sentAt);
        send();
      });
    });
  await Promise.all(Array.from({ length: connections }, drive));
  const requests = latencies.length;
  return {
    requests,
    rate: (requests * 1000) / (performance.now() - started),
    p50: percentile(latencies, 0.5),
    p99: percentile(latencies, 0.99),
  };
}
