/**
 * Getting a session a worker: one in this process, one in a process that outlives this one, or those of a shared queue.
 * Begin with `prepare`. Mistakes are found before a server is started or Temporal's code is loaded.
 */

import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { LoadedConfig } from '../../config/loaded.js';
import { requireApiKey } from '../../config/secrets.js';
import type { SessionInput } from '../../contract/input.js';
import { failedToOpen } from '../../contract/result.js';
import type { Receipt, Service } from '../../service/index.js';
import { checkSessionId, newSessionId } from '../../service/outgoing.js';
import { keepServerUp } from '../../worker/temporal-server/server.js';
import { EXIT, UsageError } from '../exit.js';
import type { OutputFlags, SessionFlags } from '../flags.js';
import { inputFrom, permissionConfig } from '../input/index.js';
import { loadSettings, openService, requireWorker, sessionLine, temporalTarget } from '../local.js';
import { print, say, warn } from '../terminal/print.js';
import { printableJson, quoted } from '../terminal/style.js';
import {
  finishRun,
  type IfUnfinished,
  lockRun,
  privateQueue,
  type RunPlan,
  readRun,
  refuseIfAlive,
  workerLog,
} from './run-record.js';

/** Loading settings adds a project's variables. One such as NODE_OPTIONS must not reach a detached worker's start. */
const ENV_AT_START = { ...process.env };

export async function prepare(
  given: SessionFlags,
  unfinished: IfUnfinished,
): Promise<{ sessionId: string; runner: Runner; input: SessionInput }> {
  const flags = given.continue ? await withLatestConversation(given) : given;
  const sessionId = checkSessionId(flags.session ?? newSessionId());
  const { taskQueue } = flags;
  const worker = taskQueue === undefined ? 'own' : 'shared';
  const input = await inputFrom(flags, worker, true);
  const runner = await (taskQueue === undefined
    ? startOwnWorker(sessionId, await planFor(sessionId, flags), unfinished)
    : sharedRunner(sessionId, taskQueue, flags));
  // A session that exists keeps its workspace unless one is named.
  if (flags.workspace === undefined && (await runner.service.record(sessionId))) delete input.workspace;
  return { sessionId, runner, input };
}

export async function startOwnWorker(session: string, plan: RunPlan, unfinished: IfUnfinished): Promise<Runner> {
  const loaded = await workerSettings(plan);
  const { detach } = plan.flags;
  // The server's start and the code's loading take about a second each, so they overlap.
  await temporalTarget(
    () => void (detach ? import('../../service/index.js') : import('../../worker/worker.js')).catch(() => {}),
  );
  const service = await openService(plan.flags, loaded);
  return detach
    ? detachedRunner(session, { plan, unfinished }, service, ENV_AT_START)
    : ownRunner(session, plan, service, unfinished);
}

async function withLatestConversation(flags: SessionFlags): Promise<SessionFlags> {
  const service = await openService(flags);
  return { ...flags, session: (await service.latest('conversation', flags.workspace ?? '.')).id };
}

async function workerSettings({ cwd, root, flags }: RunPlan): Promise<LoadedConfig> {
  const config = { permissions: permissionConfig(flags), worker: { roots: [root] } };
  const loaded = await loadSettings(flags, {
    cwd,
    projectDir: root,
    bare: flags.bare,
    flags: config,
    runs: ['worker'],
  });
  for (const warning of loaded.warnings) warn(warning);
  requireApiKey(loaded.config.endpoint);
  return loaded;
}

async function planFor(session: string, flags: SessionFlags): Promise<RunPlan> {
  const cwd = process.cwd();
  const known = flags.session && !flags.workspace && !flags.freshWorkspace;
  const stored = known ? await (await openService(flags)).record(session) : undefined;
  const root = resolve(flags.workspace ?? stored?.workspace ?? cwd);
  const found = await stat(root).catch(() => undefined);
  if (!found?.isDirectory())
    throw new UsageError(`The workspace ${root} is not a folder. Name another with --workspace.`);
  return { cwd, root, flags };
}

export interface Runner {
  service: Service;
  taskQueue: string;
  /** Whether the worker is this process's. */
  own: boolean;
  /** Rejects if the work cannot go on. */
  broken: Promise<never>;
  /** Waits for the finished session's notifications and post-turn work. */
  finish(): Promise<void>;
}

export async function sharedRunner(
  session: string,
  taskQueue: string,
  flags: SessionFlags,
  opened?: Service,
): Promise<Runner> {
  const service = opened ?? (await openService(flags));
  await requireWorker(service, taskQueue, session);
  return { service, taskQueue, own: false, broken: new Promise(() => {}), finish: () => service.untilJobsEnd(session) };
}

async function ownRunner(session: string, plan: RunPlan, service: Service, unfinished: IfUnfinished): Promise<Runner> {
  const { loaded } = service;
  const [target, { buildWorker }] = await Promise.all([temporalTarget(), import('../../worker/worker.js')]);
  const taskQueue = privateQueue(session);
  await refuseOthers(service, session, unfinished);
  const earlier = await lockRun(loaded.home, session, plan);
  const logFile = workerLog(loaded.home, session);
  const [worker] = await Promise.all([
    buildWorker({ loaded, env: process.env, taskQueue, connection: target, logFile, alone: true }),
    earlier?.worker && service.takeOver(taskQueue, session),
  ]);

  const finished = new AbortController();
  const running = worker.run();
  const server = target.uiUrl ? [keepServerUp({ home: loaded.home, env: process.env, say }, finished.signal)] : [];
  const broken = Promise.all([running, ...server]).then(() => new Promise<never>(() => {}));
  // Whoever awaits `broken` reports the failure.
  broken.catch(() => {});

  const { hooks, postTurn, mcpServers } = loaded.config;
  const finish = async (): Promise<void> => {
    if (Object.keys(hooks).length > 0 || postTurn.suggest || postTurn.memory) await service.untilJobsEnd(session);
    await finishRun(loaded.home, session, plan);
    finished.abort();
    worker.shutdown();
    // Only servers and hooks need an orderly end. The rest goes with the process.
    if (Object.keys({ ...mcpServers, ...hooks }).length > 0) await running;
  };
  return { service, taskQueue, own: true, broken, finish };
}

async function refuseOthers(service: Service, session: string, unfinished: IfUnfinished): Promise<void> {
  const queue = await service.runningOn(session);
  if (!queue) return;
  const id = quoted(session);
  if (queue !== privateQueue(session)) {
    throw new UsageError(
      `Session ${session} is running on the queue ${queue}. Use \`perdure send ${id} TEXT\` or \`perdure watch ${id}\`.`,
    );
  }
  if (unfinished === 'take over') return;
  refuseIfAlive(session, await readRun(service.loaded.home, session));
  throw new UsageError(`Session ${session} is unfinished. Carry on with \`perdure resume ${id}\` first.`);
}

/** The build puts all of the command's code in one folder. */
const COMMAND = fileURLToPath(new URL('main.js', import.meta.url));

/** The command's one message to the worker. */
export interface Assignment {
  plan: RunPlan;
  unfinished: IfUnfinished;
}

/** The worker's one message in return: it is polling, unless there is an error. The name decides the exit code. */
export interface Readiness {
  error?: Pick<Error, 'name' | 'message'>;
}

/** The worker outlives the command and its terminal. The command still starts the workflow, and so reports every mistake. */
async function detachedRunner(
  session: string,
  assignment: Assignment,
  service: Service,
  env: NodeJS.ProcessEnv,
): Promise<Runner> {
  const log = workerLog(service.loaded.home, session);
  const worker = startProcess(session, log, env);
  const broken = once(worker, 'close').then(([code, signal]): never => {
    throw new Error(`The session's worker ended early (${signal ?? `exit code ${code}`}). See ${log}.`);
  });
  // If this is lost, the worker has ended, and `broken` says so.
  worker.send(assignment, () => {});
  await Promise.all([service.connect(), Promise.race([untilReady(worker), broken])]);
  const taskQueue = privateQueue(session);
  await requireWorker(service, taskQueue, session);
  return { service, taskQueue, own: false, broken, finish: async () => {} };
}

/** It leads a process session of its own and holds none of this one's streams, so no hang-up reaches it. */
function startProcess(session: string, log: string, env: NodeJS.ProcessEnv): ChildProcess {
  mkdirSync(dirname(log), { recursive: true, mode: 0o700 });
  const errors = openSync(log, 'a', 0o600);
  try {
    return fork(COMMAND, ['detached-worker', '--', session], {
      env,
      detached: true,
      stdio: ['ignore', 'ignore', errors, 'ipc'],
    });
  } finally {
    closeSync(errors);
  }
}

async function untilReady(worker: ChildProcess): Promise<void> {
  const [{ error }] = (await once(worker, 'message')) as [Readiness];
  if (error) throw Object.assign(new Error(), error);
}

/** A slow hook or server at the start of a session holds the command no longer than this. */
const OPENING_MS = 30_000;

/**
 * Waits for the first request to the model. By then the worker has accepted the session's input, or this throws its
 * refusal, and other commands can find the session.
 */
export async function untilUnderWay({ service, broken }: Runner, receipt: Receipt): Promise<void> {
  const { sessionId, cursor } = receipt;
  const signal = AbortSignal.timeout(OPENING_MS);
  const opening = async (): Promise<void> => {
    for await (const event of service.events(sessionId, { cursor, signal })) {
      if (event.type === 'warning') warn(event.message);
      if (event.type === 'request' || (event.type === 'turn_end' && !failedToOpen(event.end))) return;
    }
    if (signal.aborted) warn('The session is still starting.');
    // It throws if the workflow failed before its first request.
    else await service.turnEnd({ sessionId }, signal);
  };
  await Promise.race([opening(), broken]);
}

/** Returns the exit code. */
export async function printDetached(sessionId: string, { outputFormat = 'text' }: OutputFlags): Promise<number> {
  say(await sessionLine(sessionId));
  say(`It goes on in the background. To follow it: perdure watch ${quoted(sessionId)}`);
  print(outputFormat === 'text' ? sessionId : printableJson({ type: 'detached', sessionId }));
  return EXIT.ok;
}
