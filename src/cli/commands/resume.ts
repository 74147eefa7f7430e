import { resolve } from 'node:path';
import { perdureHome } from '../../config/home.js';
import { noSuchSession } from '../../service/errors.js';
import { UsageError } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { follow } from '../live/index.js';
import { loadSettings, openService, sessionLine } from '../local.js';
import { startOwnWorker } from '../runner/index.js';
import { isPrivateQueue, readRun, refuseIfAlive } from '../runner/run-record.js';
import { sharedRunner } from '../runner/runner.js';
import { printOutcome } from '../terminal/outcome.js';
import { say } from '../terminal/print.js';
import { Screen } from '../terminal/screen.js';
import { quoted } from '../terminal/style.js';
import { printDetached } from './shared/detach.js';
import { reach } from './shared/target.js';

export async function resume(id: string | undefined, given: SessionFlags): Promise<number> {
  const home = perdureHome(process.env);
  // A run's record says which config, and so which store, is the session's. A whole id is therefore tried first.
  const sessionId = id && (await readRun(home, id)) ? id : (await reach(id, given)).sessionId;
  const record = await readRun(home, sessionId);
  refuseIfAlive(sessionId, record);
  // It is slow to load, and need not wait for the server.
  if (record?.worker && !given.detach) import('../../worker/worker.js').catch(() => {});
  const flags = {
    ...record?.flags,
    ...given,
    detach: given.detach,
    ...(given.config && { config: resolve(given.config) }),
  };
  const service = await openService(
    flags,
    await loadSettings(flags, { bare: true, runs: [], ...(record && { cwd: record.cwd }) }),
  );
  const queue = await service.runningOn(sessionId);
  if (!queue && !(await service.record(sessionId))) throw noSuchSession(sessionId);
  const receipt = { sessionId, cursor: await service.endOfEvents(sessionId) };

  if (queue && !isPrivateQueue(queue)) {
    const runner = await sharedRunner(sessionId, queue, flags, service);
    if (given.detach) return printDetached(sessionId, flags);
    if (given.taskQueue !== undefined) return follow(service, receipt, { ...flags, midway: true }, runner);
    throw new UsageError(
      `Session ${sessionId} is running on the workers of ${queue}. Follow it with \`perdure watch ${quoted(sessionId)}\`.`,
    );
  }
  if (queue && (!record || given.taskQueue !== undefined)) {
    const problem = record
      ? 'has a queue of its own. Leave --task-queue out'
      : 'was started with another PERDURE_HOME. Resume it there';
    throw new UsageError(`Session ${sessionId} ${problem}.`);
  }
  // A finished session may still owe notifications, if its worker died before they were delivered.
  if (!record || !(queue || record.worker))
    return printOutcome(new Screen(), sessionId, await service.turnEnd({ sessionId }), flags);

  const runner = await startOwnWorker(sessionId, { cwd: record.cwd, root: record.root, flags }, 'take over');
  // A chat would otherwise wait for its next message.
  if (queue) await service.finish(sessionId).catch(() => {});
  if (given.detach) return printDetached(sessionId, flags);
  const following = follow(runner.service, receipt, { ...flags, midway: true }, runner);
  say(await sessionLine(sessionId));
  return following;
}
