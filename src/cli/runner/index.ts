/**
 * Getting a session a worker: one in this process, one in a process that outlives this one, or those of a shared queue.
 * Begin with `prepare`. Mistakes are found before a server is started or Temporal's code is loaded.
 */
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { latestConversation } from '../../client/lookup.js';
import { checkSessionId, newSessionId } from '../../client/outgoing.js';
import { requireApiKey } from '../../config/secrets/index.js';
import type { SessionInput } from '../../contract/input.js';
import { locateTemporal } from '../../worker/locate.js';
import { UsageError } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { inputFrom, permissionConfig } from '../input/index.js';
import { type Local, loadSettings, openLocal } from '../local.js';
import { say, warn } from '../terminal/print.js';
import type { IfUnfinished, RunPlan } from './run-record.js';
import type { Runner } from './runner.js';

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
    : (await import('./runner.js')).sharedRunner(sessionId, taskQueue, flags));
  // A session that exists keeps its workspace unless one is named.
  if (flags.workspace === undefined && (await runner.service.store.getSession(sessionId))) delete input.workspace;
  return { sessionId, runner, input };
}

export async function startOwnWorker(session: string, plan: RunPlan, unfinished: IfUnfinished): Promise<Runner> {
  const local = await workerSettings(plan);
  if (plan.flags.detach)
    return (await import('./detached.js')).detachedRunner(session, { plan, unfinished }, local, ENV_AT_START);
  // Starting the server and loading the worker's code take about a second each.
  await locateTemporal(process.env, say, () => void import('../../worker/worker.js').catch(() => {}));
  return (await import('./runner.js')).ownRunner(session, plan, local, unfinished);
}

async function withLatestConversation(flags: SessionFlags): Promise<SessionFlags> {
  const { store } = await openLocal(flags);
  return { ...flags, session: (await latestConversation(store, flags.workspace ?? '.')).id };
}

async function workerSettings({ cwd, root, flags }: RunPlan): Promise<Local> {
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
  return openLocal(flags, loaded);
}

async function planFor(session: string, flags: SessionFlags): Promise<RunPlan> {
  const cwd = process.cwd();
  const known = flags.session && !flags.workspace && !flags.freshWorkspace;
  const stored = known ? await (await openLocal(flags)).store.getSession(session) : undefined;
  const root = resolve(flags.workspace ?? stored?.workspace ?? cwd);
  const found = await stat(root).catch(() => undefined);
  if (!found?.isDirectory())
    throw new UsageError(`The workspace ${root} is not a folder. Name another with --workspace.`);
  return { cwd, root, flags };
}
