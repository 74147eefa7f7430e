import { join } from 'node:path';
import { stopServer } from '../../dist/worker/temporal-server/server.js';
import { floorWorkers } from '../baselines.mjs';
import { median, now, unique, until, withRig } from '../rig.mjs';

const ROUNDS = 5;
const HEARTBEAT_SECONDS = 10;

const seconds = (ms) => `${(ms / 1000).toFixed(2)} s`;

/** Starting, and starting again after SIGKILL. Each time ends at the next request, or the floor's first activity. */
export function start() {
  const arrivals = [];
  let hangNext = false;
  const script = () => {
    arrivals.push(now());
    const fault = hangNext ? 'hang' : undefined;
    hangNext = false;
    return { text: 'The answer.', stream: { fault } };
  };
  return withRig({ script }, async (rig) => {
    const floorWorker = await floorWorkers(rig);
    const toRequest = async (act) => {
      const [count, started] = [arrivals.length, now()];
      const outcome = await act();
      await until(() => arrivals.length > count, 'a request');
      await outcome?.ended;
      return arrivals[count] - started;
    };
    const bare = async (started, env) => {
      const worker = floorWorker([unique('floor'), 'run'], env);
      await worker.ended;
      return Number(worker.printed) - started;
    };
    const stuck = async (act) => {
      hangNext = true;
      await toRequest(async () => void (await act()));
    };
    const times = { cold: [], bareCold: [], resume: [], bare: [], failover: [] };

    for (let round = 0; round < ROUNDS; round++) {
      const [home, bareHome] = [join(rig.folder, unique('home')), join(rig.folder, unique('home'))];
      times.cold.push(
        await toRequest(() => rig.perdure(['run', 'Hello.'], { PERDURE_HOME: home, TEMPORAL_ADDRESS: undefined })),
      );
      await stopServer(home);
      times.bareCold.push(await bare(now(), { TEMPORAL_ADDRESS: (await rig.startServer(bareHome)).address }));
      await stopServer(bareHome);

      const session = unique('resume');
      let run;
      await stuck(() => {
        run = rig.perdure(['run', '--session', session, 'Hello.']);
      });
      times.resume.push(await toRequest(() => run.end().then(() => rig.perdure(['resume', session]))));
      times.bare.push(await bare(now()));
    }
    for (let round = 0; round < 3; round++) {
      const [taskQueue, sessionId] = [unique('queue'), unique('failover')];
      const doomed = await rig.worker(taskQueue);
      await stuck(() => rig.client.start({ prompt: 'Hello.' }, { sessionId, taskQueue }));
      const other = await rig.worker(taskQueue);
      times.failover.push(await toRequest(() => doomed.end()));
      await rig.client.result(sessionId);
      await other.end();
    }

    const [cold, bareCold, resume, bareWorker, failover] = Object.values(times).map(median);
    return [
      [
        '`run` to its first request, from cold',
        `${seconds(cold)}; bare ${seconds(bareCold)}`,
        cold / bareCold,
        1.25,
        '×',
      ],
      [
        'SIGKILL to the next request, with `resume`',
        `${seconds(resume)}; bare ${seconds(bareWorker)}`,
        resume / bareWorker,
        1.5,
        '×',
      ],
      [
        'The same, with another worker running',
        `heartbeat timeout ${HEARTBEAT_SECONDS} s`,
        failover / 1000,
        HEARTBEAT_SECONDS + 2,
        ' s',
      ],
    ];
  });
}
