// Sends one request over and over on many connections, for a fixed time, and reports how often it got each status.
import { Agent, request } from 'node:http';

const { url, headers, body, connections, ms } = JSON.parse(process.argv[2]);
const agent = new Agent({ keepAlive: true });
const end = Date.now() + ms;
const statuses = {};

function send() {
  return new Promise((resolve, reject) => {
    const count = (response) => response.resume().on('end', () => resolve(response.statusCode));
    request(url, { method: 'POST', headers, agent }, count).on('error', reject).end(body);
  });
}

await Promise.all(
  Array.from({ length: connections }, async () => {
    while (Date.now() < end) {
      const status = await send();
      statuses[status] = (statuses[status] ?? 0) + 1;
    }
  }),
);
agent.destroy();
console.log(JSON.stringify(statuses));
