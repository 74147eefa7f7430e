import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A TCP relay to the server of `url`, which counts bytes and can lose a connection without closing it. */
export async function relayTo(url: string) {
  const target = new URL(url);
  const sockets = [];
  let bytesBack = 0;
  let trap: { text: string; sprung: () => void };
  const server = createServer((near) => {
    const far = connect(Number(target.port), target.hostname);
    let isSilent = false;
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}).setNoDelay());
    near.on('close', () => far.destroy());
    near.on('data', (chunk) => {
      if (trap && chunk.includes(trap.text)) {
        isSilent = true;
        trap.sprung();
      }
      if (!isSilent) far.write(chunk);
    });
    far.pipe(near);
    far.on('data', (chunk) => {
      bytesBack += chunk.length;
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return {
    url: url.replace(target.host, `127.0.0.1:${server.address().port}`),
    bytesBack: () => bytesBack,
    /** Resolves when a connection has sent `text`. Nothing more of that connection's arrives. */
    silenceAt: (text: string) =>
      new Promise<void>((sprung) => {
        trap = { text, sprung };
      }),
  };
}
