/**
 * Getting a session a worker: one in this process, one in a process that outlives this one, or those of a shared queue.
 * Begin with `prepare`. Mistakes are found before a server is started or Temporal's code is loaded.
 */

import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { LoadedConfig } from '../../config/loaded.js';
import { requireApiKey } from '../../config/secrets.js';
import type { SessionInput } from '../../contract/input.js';
import { checkSessionId, newSessionId } from '../../service/outgoing.js';
import { UsageError } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { inputFrom, permissionConfig } from '../input/index.js';
import { loadSettings, openService, temporalTarget } from '../local.js';
import { warn } from '../terminal/print.js';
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
  if (flags.workspace === undefined && (await runner.service.record(sessionId))) delete input.workspace;
  return { sessionId, runner, input };
}

export async function startOwnWorker(session: string, plan: RunPlan, unfinished: IfUnfinished): Promise<Runner> {
  const loaded = await workerSettings(plan);
  const { detach } = plan.flags;
  // Starting the server and loading the code take about a second each. News of a download reaches the person from here.
  await temporalTarget(
    () => void (detach ? import('../../service/index.js') : import('../../worker/worker.js')).catch(() => {}),
  );
  const service = await openService(plan.flags, loaded);
  return detach
    ? (await import('./detached.js')).detachedRunner(session, { plan, unfinished }, service, ENV_AT_START)
    : (await import('./runner.js')).ownRunner(session, plan, service, unfinished);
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
