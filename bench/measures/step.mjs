import { floorWorkers, NO_CHECKPOINTS, runFloor, runJob, startPeer, steppingScript } from '../baselines.mjs';
import { median, now, unique, withRig } from '../rig.mjs';

const STEPS = 100;
const ROUNDS = 3;

const medianGap = (times) => median(times.slice(1).map((time, index) => time - times[index]));

/** They take turns, so that a busy machine slows them alike. The first round only warms them up. */
export function step() {
  const times = new Map();
  return withRig({ script: steppingScript(times) }, async (rig) => {
    const { workflow } = rig.client.temporal;
    const floorWorker = (await floorWorkers(rig))(['floor']);
    await Promise.all([rig.worker('perdure', NO_CHECKPOINTS), rig.worker('recorded'), startPeer(rig, 'peer')]);
    const contenders = {
      perdure: (job) => runJob(rig, 'perdure', job, STEPS),
      recorded: (job) => runJob(rig, 'recorded', job, STEPS),
      peer: (job) => workflow.execute('peer', { workflowId: job, taskQueue: 'peer', args: [`job ${job} of ${STEPS}`] }),
      async floor(job) {
        floorWorker.printed = '';
        await runFloor(rig, 'floor', job, STEPS);
        times.set(job, floorWorker.printed.trim().split('\n').map(Number));
      },
    };
    const [ms, kb] = [{ perdure: [], recorded: [], peer: [], floor: [] }, {}];
    for (let round = 0; round <= ROUNDS; round++) {
      for (const [name, run] of Object.entries(contenders)) {
        const job = unique(name);
        await run(job);
        if (round > 0) ms[name].push(medianGap(times.get(job)));
        kb[name] = (await workflow.getHandle(job).describe()).historySize / STEPS / 1000;
      }
    }
    const [perdure, recorded, peer, floor] = Object.values(ms).map(median);

    const waits = [];
    for (let count = 0; count < 21; count++) {
      const [job, started] = [unique('first'), now()];
      await runJob(rig, 'perdure', job, 0);
      waits.push(times.get(job)[0] - started);
    }
    const first = median(waits);
    return [
      [
        'A step with a Bash call, against the floor',
        `${perdure.toFixed(0)} ms; floor ${floor.toFixed(0)} ms; with checkpoints ${recorded.toFixed(0)} ms`,
        perdure / floor,
        1.5,
        '×',
      ],
      ['The same, against the peer', `peer ${peer.toFixed(0)} ms`, perdure / peer, 0.65, '×'],
      ['History a step', `floor ${kb.floor.toFixed(1)} KB; peer ${kb.peer.toFixed(0)} KB`, kb.perdure, 4, ' KB'],
      [
        "A new session's first request, on a running worker",
        `${first.toFixed(0)} ms`,
        first / floor,
        4,
        ' floor steps',
      ],
    ];
  });
}
