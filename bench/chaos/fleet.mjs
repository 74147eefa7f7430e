// Two workers and a server, and what is done to them.
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { unique } from '../rig.mjs';
import { childrenOf } from './ledger.mjs';

const HEARTBEAT_SECONDS = 3;
const CONFIG = {
  outputLadder: [300, 1000],
  retry: { attempts: 3, firstDelayMs: 50 },
  context: { maxMessages: 10 },
  permissions: { defaultMode: 'acceptEdits', allow: ['Bash'], ask: ['Bash(printf *)'] },
  worker: { heartbeatSeconds: HEARTBEAT_SECONDS, rolloverEvents: 100 },
};

/** `release` is a built clone of an earlier release, which the workers run until `upgrade`. */
export async function startFleet(rig, ledger, { claims, postgres, release }) {
  const launchers = new Set();

  /** A command's claim is its journal under the home. Workers that share only the store cannot see each other's. */
  function homeWithoutClaims(name) {
    const home = join(rig.folder, name);
    mkdirSync(home);
    symlinkSync(join(rig.home, 'store'), join(home, 'store'));
    return { PERDURE_HOME: home };
  }
  async function startWorker() {
    const name = unique('worker');
    const config = { ...CONFIG, endpoint: { headers: { worker: name } } };
    if (!release) config.retry = { ...CONFIG.retry, coolDownSeconds: 2 };
    return Object.assign(await rig.worker('perdure', config, claims ? {} : homeWithoutClaims(name), release), { name });
  }
  function end(worker, signal) {
    if (worker.exitCode !== null) ledger.fault('processes', `A worker ended by itself: ${worker.said.slice(-2000)}`);
    for (const pid of childrenOf(worker.pid)) launchers.add(pid);
    worker.kill(signal);
    return worker.ended;
  }

  const workers = await Promise.all([startWorker(), startWorker()]);
  return {
    launchers,
    stop: () => Promise.all(workers.map((worker) => end(worker, 'SIGTERM'))),
    /** The old workers drain first. One that followed a new worker would have a request refused: see docs/upgrading.md. */
    async upgrade() {
      release = undefined;
      await Promise.all(workers.map((worker) => end(worker, 'SIGTERM')));
      for (const index of workers.keys()) workers[index] = await startWorker();
    },
    blows: {
      async 'worker SIGKILLs'(dice) {
        const victim = dice.below(workers.length);
        await end(workers[victim], 'SIGKILL');
        workers[victim] = await startWorker();
      },
      async 'server SIGKILLs'(dice) {
        await rig.killServer();
        await sleep(100 + dice.below(1000));
        await rig.startServer();
      },
      async 'pauses past the heartbeat timeout'(dice) {
        const worker = dice.pick(workers);
        worker.kill('SIGSTOP');
        await sleep(HEARTBEAT_SECONDS * 2000);
        ledger.waking.add(worker.name);
        worker.kill('SIGCONT');
        await sleep(2000);
        ledger.waking.delete(worker.name);
      },
      async 'database restarts'(dice) {
        await postgres.pause();
        await sleep(100 + dice.below(2000));
        await postgres.resume();
      },
    },
  };
}
