// Answers that go out on a WebSocket, or to many subscribers.
import { once } from 'node:events';
import WebSocket from 'ws';
import { ADMIN_KEY } from '../harness.ts';
import { fill } from './records.ts';
import { graphql, outcomeOf, repeat, rest, send, times } from './requests.ts';

const SUBSCRIBERS = 100;

/** Starts the same operation `count` times on a new socket. Gives the socket, and the start and size of each answer. */
async function operate(url, tenant, { body }, count = 1) {
  const headers = { authorization: `Bearer ${ADMIN_KEY}` };
  const socket = new WebSocket(`${url.replace('http', 'ws')}/t/${tenant}/graphql`, 'graphql-transport-ws', { headers });
  await once(socket, 'open');
  socket.send('{"type":"connection_init"}');
  await once(socket, 'message');
  const answers = new Promise((resolve) => {
    const got = [];
    socket.on('message', (bytes) => {
      const text = bytes.toString('latin1', 0, 2_000);
      const outcome = outcomeOf(text.includes('"type":"error"') ? 400 : 200, text);
      if (got.push({ outcome, bytes: bytes.length, text }) === count) resolve(got);
    });
    socket.on('error', () => {}).on('close', (code) => resolve([{ outcome: `closed ${code}`, bytes: 0, text: '' }]));
  });
  for (let id = 0; id < count; id++) socket.send(`{"id":"${id}","type":"subscribe","payload":${body}}`);
  return { answers: answers.finally(() => socket.terminate()) };
}

async function overSocket(url, tenant, request) {
  const [answer] = await (await operate(url, tenant, request)).answers;
  return answer;
}

/** The write's answer, once each subscriber has had its event. */
async function toSubscribers(url, tenant, request) {
  const { _changeCursor } = JSON.parse((await send(url, tenant, graphql('{ _changeCursor }'))).text).data;
  const query = `subscription { bookChanged(after: "${_changeCursor}") { record { pages { nodes { text } } } } }`;
  const { answers } = await operate(url, tenant, graphql(query), SUBSCRIBERS);
  await send(url, tenant, request);
  const events = await answers;
  const bytes = events.reduce((sum, event) => sum + event.bytes, 0);
  return { ...(events.find(({ outcome }) => outcome !== 'ok') ?? events[0]), bytes };
}

export const STREAMS = [
  {
    name: 'socket-texts',
    send: overSocket,
    seed: () => fill('books', 1, () => ({ text: 'x'.repeat(100_000) })),
    request: () => graphql(`{ books { nodes { ${repeat(300, (n) => `a${n}: text`)} } } }`),
  },
  {
    name: 'socket-body-objects',
    send: overSocket,
    request: () =>
      graphql('mutation ($extra: JSON) { createBook(input: { extra: $extra }) { id } }', {
        extra: times(130_000, () => ({ a: 1 })),
      }),
  },
  {
    name: 'events',
    send: toSubscribers,
    seed: () => [
      ...fill('books', 1, () => ({ id: 1 })),
      ...fill('pages', 50, () => ({ bookId: 1, text: 'x'.repeat(20_000) })),
    ],
    request: (lane) => rest('PATCH', 'books/1', { n: lane }),
  },
];
