import { setTimeout as sleep } from 'node:timers/promises';
import { memoryOf, unique, withRig } from '../rig.mjs';

const IDLE_SESSIONS = 1000;

/** The worker's resident size: sampled every 10 ms under a command, and before and after the idle sessions. */
export function memory() {
  const script = ({ step, lastText }) =>
    step === 0 && lastText.startsWith('$ ')
      ? { calls: [{ name: 'Bash', input: { command: lastText.slice(2) } }] }
      : 'Done.';
  return withRig({ script }, async (rig) => {
    const { client } = rig;
    const turn = async (text, input) => {
      const receipt = await client.send(unique('memory'), text, { input: { workspace: '.', ...input } });
      await client.result(receipt);
      return receipt.sessionId;
    };
    const worker = await rig.worker('perdure');
    for (let count = 0; count < 5; count++) await turn('$ echo warm');

    const before = memoryOf(worker);
    let peak = before;
    const sampler = setInterval(() => {
      peak = Math.max(peak, memoryOf(worker));
    }, 10);
    const session = await turn('$ yes "a line of a very long log" | head -c 1000000000');
    clearInterval(sampler);
    const { historySize } = await client.temporal.workflow.getHandle(session).describe();

    await worker.end();
    const fresh = await rig.worker('perdure');
    for (let count = 0; count < 5; count++) await turn('Hello.');
    const empty = memoryOf(fresh);
    for (let count = 0; count < IDLE_SESSIONS; count += 20) {
      await Promise.all(Array.from({ length: 20 }, () => turn('Hello.', { idleTimeout: 3600 })));
    }
    await sleep(2000);
    const full = memoryOf(fresh);
    return [
      [
        'Worker memory for each of 1,000 idle sessions',
        `${empty.toFixed(0)} MiB to ${full.toFixed(0)} MiB`,
        (full - empty) / IDLE_SESSIONS,
        1,
        ' MiB',
      ],
      [
        'Worker memory while a command prints 1 GB',
        `that whole session's history: ${(historySize / 1000).toFixed(1)} KB`,
        peak - before,
        50,
        ' MiB more',
      ],
    ];
  });
}
