import { floorWorkers, NO_CHECKPOINTS, runFloor, runJob, steppingScript } from '../baselines.mjs';
import { now, unique, withRig } from '../rig.mjs';

/** All sessions start at once. The time includes opening and closing each, and only steps with a Bash call count. */
export function throughput() {
  return withRig({ script: steppingScript() }, async (rig) => {
    (await floorWorkers(rig))(['floor']);
    await rig.worker('perdure', NO_CHECKPOINTS);
    const rate = async (run, queue, sessions, steps) => {
      const started = now();
      await Promise.all(Array.from({ length: sessions }, () => run(rig, queue, unique(queue), steps)));
      return (sessions * steps * 1000) / (now() - started);
    };
    await rate(runFloor, 'floor', 10, 10);
    await rate(runJob, 'perdure', 10, 10);
    const rows = [];
    for (const [sessions, steps] of [
      [50, 20],
      [500, 10],
    ]) {
      const [floor, perdure] = [
        await rate(runFloor, 'floor', sessions, steps),
        await rate(runJob, 'perdure', sessions, steps),
      ];
      rows.push([
        `Steps a second over ${sessions} sessions`,
        `${perdure.toFixed(1)}; floor ${floor.toFixed(1)}`,
        perdure / floor,
        { least: 0.6 },
        '×',
      ]);
    }
    return rows;
  });
}
