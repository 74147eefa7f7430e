import { callFor, NO_CHECKPOINTS } from '../baselines.mjs';
import { median, memoryOf, now, withRig } from '../rig.mjs';

const STEPS = 10_000;
const SPAN = 1000;

/** Memory is the median resident size over each span. The first is the lowest, since it includes a fresh process's climb. */
export function longSession() {
  const samples = [];
  let summaries = 0;
  let worker;
  const script = ({ lastText }) => {
    if (lastText.includes('Write a summary')) return `Summary ${++summaries}: the job goes on.`;
    samples.push({ time: now(), memory: memoryOf(worker) });
    return samples.length <= STEPS ? callFor(samples.length) : 'Done.';
  };
  return withRig({ script, models: { 'claude-sonnet-5-5': { window: 70_000 } } }, async (rig) => {
    worker = await rig.worker('perdure', NO_CHECKPOINTS);
    await rig.client.result(
      (await rig.client.start({ prompt: 'Go on.', workspace: '.', maxSteps: STEPS + 1 })).sessionId,
    );
    const spans = Array.from({ length: STEPS / SPAN }, (_, index) => {
      const span = samples.slice(index * SPAN, (index + 1) * SPAN + 1);
      return { seconds: (span.at(-1).time - span[0].time) / 1000, memory: median(span.map(({ memory }) => memory)) };
    });
    const [first, last] = [spans[0], spans.at(-1)];
    return [
      [
        '10,000 steps: time of the last 1,000 against the first',
        `${last.seconds.toFixed(0)} s and ${first.seconds.toFixed(0)} s; ${summaries} summaries`,
        last.seconds / first.seconds,
        1.2,
        '×',
      ],
      [
        'The same, worker memory',
        `by thousands: ${spans.map(({ memory }) => memory.toFixed(0)).join(', ')} MiB`,
        last.memory / first.memory,
        1.2,
        '×',
      ],
    ];
  });
}
