/**
 * What commands work with: the config, the service, Temporal once it is needed, and the session that an id names.
 * `--help` loads this file, so what is slow to load is imported where it is used.
 */

import { userInfo } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { LoadOptions } from '../config/index.js';
import type { LoadedConfig } from '../config/loaded.js';
import { DEFAULT_TASK_QUEUE } from '../contract/names.js';
import type { SessionRecord } from '../contract/transcript.js';
import { oneLine } from '../policy/text.js';
import type { Service } from '../service/index.js';
import type { TemporalTarget } from '../worker/locate.js';
import type { ConfigFlags } from './flags.js';
import { isPrivateQueue } from './runner/run-record.js';
import { say } from './terminal/print.js';
import { quoted } from './terminal/style.js';

let located: Promise<TemporalTarget> | undefined;

/** A trusted project's variables join this process's own, from which commands, hooks and servers get theirs. */
export async function loadSettings({ config }: ConfigFlags, options: Partial<LoadOptions> = {}): Promise<LoadedConfig> {
  const { loadConfig } = await import('../config/index.js');
  const { variablesOf } = await import('../config/project/index.js');
  const loaded = await loadConfig({ env: process.env, cwd: process.cwd(), file: config, ...options });
  if (loaded.project) Object.assign(process.env, variablesOf(loaded.project));
  return loaded;
}

/** Starts the embedded server, if that is the one to use and it is down. `meanwhile` runs while it starts. */
export function temporalTarget(meanwhile?: () => void): Promise<TemporalTarget> {
  located ??= import('../worker/locate.js').then((locate) => locate.locateTemporal(process.env, say, meanwhile));
  return located;
}

/** Temporal is reached, and the embedded server started, only if an operation turns out to need it. */
export async function openService(flags: ConfigFlags & { taskQueue?: string }, given?: LoadedConfig): Promise<Service> {
  const { temporalNamespace } = await import('../config/temporal.js');
  const { connectClient } = await import('../worker/locate.js');
  const { env } = process;
  const loaded = given ?? (await loadSettings(flags, { bare: true, runs: [] }));
  const { Service } = await import('../service/index.js');
  const { taskQueue = DEFAULT_TASK_QUEUE } = flags;
  return Service.open({
    loaded,
    env,
    namespace: temporalNamespace(env),
    taskQueue,
    connect: () => temporalTarget().then(connectClient),
  });
}

export async function sessionLine(id: string): Promise<string> {
  const { uiUrl, namespace } = await temporalTarget();
  return `Session ${id}${uiUrl ? ` · ${uiUrl}/namespaces/${namespace}/workflows/${encodeURIComponent(id)}` : ''}`;
}

export interface Target {
  service: Service;
  sessionId: string;
  /** Unset unless the session's workflow is running. */
  taskQueue?: string;
}

export async function storedSession(service: Service, id: string | undefined): Promise<SessionRecord> {
  if (id !== undefined) return service.find(id);
  const latest = await service.latest('session', '.');
  say(`This folder's latest: ${latest.id} · ${oneLine(latest.title, 40)}`);
  return latest;
}

/** Temporal is asked first, since the store knows nothing of a session until a worker has opened it. */
export async function reach(id: string | undefined, flags: ConfigFlags): Promise<Target> {
  const { checkSessionId } = await import('../service/outgoing.js');
  const service = await openService(flags);
  const named = id === undefined ? undefined : await service.runningOn(checkSessionId(id));
  if (id !== undefined && named !== undefined) return { service, sessionId: id, taskQueue: named };
  const { id: sessionId } = await storedSession(service, id);
  return { service, sessionId, taskQueue: await service.runningOn(sessionId) };
}

export async function reachRunning(id: string, flags: ConfigFlags): Promise<Required<Target>> {
  const { notRunning } = await import('../service/errors.js');
  const { service, sessionId, taskQueue } = await reach(id, flags);
  if (taskQueue === undefined) throw notRunning(sessionId);
  return { service, sessionId, taskQueue };
}

/** For a worker that was started a moment ago. */
const GRACE_MS = 4000;

export async function requireWorker(service: Service, queue: string, session: string): Promise<void> {
  for (const deadline = Date.now() + GRACE_MS; !(await service.hasWorker(queue)); await sleep(100)) {
    if (Date.now() > deadline) throw new Error(noWorker(queue, session));
  }
}

export function noWorker(queue: string, session: string): string {
  const problem = isPrivateQueue(queue)
    ? "The session's worker is gone. Start it again"
    : `No worker is polling the queue ${queue}. Start one`;
  return `${problem} with: ${workerCommand(queue, session)}`;
}

/** The command that gives the queue a worker. */
export function workerCommand(queue: string, session: string): string {
  if (isPrivateQueue(queue)) return `perdure resume ${quoted(session)}`;
  return `perdure worker${queue === DEFAULT_TASK_QUEUE ? '' : ` --task-queue ${quoted(queue.replace(/@[^@]*$/, ''))}`}`;
}

/** Who approves or answers from this process, for the transcript. A container's user may have a number and no name. */
export function localSender(): string {
  try {
    return `cli:${userInfo().username}`;
  } catch {
    return `cli:${process.getuid?.()}`;
  }
}
