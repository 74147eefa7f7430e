import { setTimeout as sleep } from 'node:timers/promises';
import { now, until, withRig } from '../rig.mjs';

const ROUNDS = 10;

/** The rounds fall at different points between two heartbeats. */
export function interrupt() {
  const script = ({ lastText }) =>
    lastText === 'stream'
      ? { text: 'Never whole.', stream: { fault: 'hang' } }
      : { calls: [{ name: 'Bash', input: { command: 'sleep 600' } }] };
  return withRig({ script }, async (rig) => {
    const { client, endpoint } = rig;
    await rig.worker('perdure');
    const slowest = { stream: 0, command: 0 };
    for (const prompt of Object.keys(slowest)) {
      for (let round = 0; round < ROUNDS; round++) {
        const { requests } = endpoint.totals;
        const { sessionId } = await client.start({ prompt });
        await until(() => endpoint.totals.requests > requests, 'a request');
        await sleep(300 + round * 130);
        const started = now();
        await client.interrupt(sessionId);
        await client.result(sessionId);
        slowest[prompt] = Math.max(slowest[prompt], (now() - started) / 1000);
      }
    }
    const { stream, command } = slowest;
    const seen = `stream ${stream.toFixed(2)} s; command ${command.toFixed(2)} s`;
    return [[`An interrupt to the result, slowest of ${2 * ROUNDS}`, seen, Math.max(stream, command), 0.5, ' s']];
  });
}
