import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A loopback relay to the tests' MongoDB, on which a test can stall a replica at a command of its choice. */
export async function openSlowLink(mongoUri) {
  const target = new URL(mongoUri.replace(/,[^/]*/, ''));
  const { hostname, port } = target;
  const sockets = new Set();
  let gate = (_command: string): Promise<void> | undefined => undefined;
  const relay = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: hostname, port: Number(port || 27017), noDelay: true });
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => [near, far].map((each) => each.destroy()));
    }
    let queue: Promise<unknown> = Promise.resolve();
    near.on('data', (bytes) => {
      const held = gate(bytes.toString('latin1'));
      queue = Promise.all([queue, held]).then(() => far.write(bytes));
    });
    far.pipe(near);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  target.host = `127.0.0.1:${relay.address().port}`;
  target.searchParams.set('directConnection', 'true');
  /** Breaks every open connection. New ones work. */
  const sever = () => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    uri: target.href,
    /**
     * Holds the next command whose bytes match, after `skip` of them; with `freeze`, everything that follows it too.
     * Resolves once it is held, to the function that lets it go.
     */
    stallAt: (pattern, { skip = 0, freeze = false } = {}) =>
      new Promise((caught) => {
        let matches = 0;
        gate = (command) => {
          if (!pattern.test(command) || matches++ < skip) return undefined;
          const held = new Promise<void>((release) => caught(release));
          gate = () => (freeze ? held : undefined);
          return held;
        };
      }),
    sever,
    close() {
      relay.close();
      sever();
    },
  };
}
