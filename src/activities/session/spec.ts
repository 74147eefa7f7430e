/** From a session's input to its spec: checked, merged with what it inherits, and with its workspace found. */

import { idleRules } from '../../config/project/limits.js';
import type { OpenRequest } from '../../contract/activities.js';
import { type SessionSpec, sourceOf, type WorkspaceLimits, type WorkspaceSource } from '../../contract/transcript.js';
import type { Role } from '../../contract/waiting.js';
import { reviewRules } from '../../permissions/review.js';
import { oneLine } from '../../policy/text.js';
import { ROLE_KEY } from '../../tools/agent.js';
import { type ActivityContext, invalidInput } from '../attempt.js';
import { schemaProblem } from '../model/answer-schema.js';
import { loadSpec } from '../transcript.js';
import { openFolder, workspaceOf } from '../workspace.js';

/** A subagent inherits from its parent, and a later workflow from `previous`, the session's last spec. */
export async function makeSpec(
  { input, parent, hostAway }: OpenRequest,
  previous: SessionSpec | undefined,
  activity: ActivityContext,
): Promise<SessionSpec> {
  const { idleTimeout: _, ...given } = input;
  if (given.instructions) given.instructions = activity.redact(given.instructions);
  await checkInput(given, activity);
  if (parent) {
    const inherited = await loadSpec(activity, parent.profile, parent.session);
    const role = await activity.store.getValue<Role>(activity.session, ROLE_KEY);
    return {
      ...inherited,
      input: { ...inherited.input, outputSchema: undefined, ...given },
      parent: parent.session,
      role,
    };
  }
  const merged = { ...previous?.input, ...given };
  // Neither of these touches the workspace, which may be on another host.
  if (previous && (hostAway === 'stay' || merged.mode === 'direct')) return { ...previous, input: merged };
  if (merged.mode === 'direct')
    return {
      input: merged,
      workspace: (await openFolder(activity, { kind: 'folder', path: given.workspace ?? '.' })).path,
    };

  // After a move, the words that named the folder on the old host would lead astray.
  const isOutdated =
    previous?.moves && ((hostAway !== 'stay' && hostAway?.workspace) || given.workspace === previous.input.workspace);
  const source = wantedSource(isOutdated ? undefined : given.workspace, previous);
  const { path: workspace, isOwn } = await openFolder(activity, source);
  if (source.kind === 'fork') await workspaceOf(activity, { workspace }).copyFrom(source);
  return {
    input: merged,
    workspace,
    source: isOwn ? { kind: 'fresh' } : { kind: 'folder', path: workspace },
    moves: previous?.moves,
    checkpoints: await checkpointsFor(workspace, isOwn, previous, activity),
    limits: await limitsOf(workspace, activity),
  };
}

/** A session that names no folder goes on in its last, whoever made that. */
function wantedSource(named: string | undefined, previous: SessionSpec | undefined): WorkspaceSource {
  if (named !== undefined) return { kind: 'folder', path: named };
  if (!previous) return { kind: 'fresh' };
  const source = sourceOf(previous);
  return source.kind === 'fork' ? source : { kind: 'folder', path: previous.workspace };
}

/** A session's checkpoints are one history of one folder, so they end when it is given another. */
async function checkpointsFor(
  workspace: string,
  isOwn: boolean,
  previous: SessionSpec | undefined,
  activity: ActivityContext,
): Promise<SessionSpec['checkpoints']> {
  const { checkpoints, storeUrl, worker } = activity.config;
  if (!checkpoints.enabled) return undefined;
  if (!previous || !(await workspaceOf(activity).hasCheckpoints()))
    return isOwn && storeUrl !== undefined && !worker.sharedWorkspaces ? 'store' : 'host';
  if (previous.workspace === workspace) return previous.checkpoints;
  activity.feed.emit({
    type: 'warning',
    message: 'The session has another workspace now, so its checkpoints end here.',
  });
  return undefined;
}

/** Reads how the workspace's files tighten permissions, and tells the user what in them takes no effect. */
async function limitsOf(workspace: string, activity: ActivityContext): Promise<WorkspaceLimits> {
  const { loaded, toolbox, feed } = activity;
  const { config: _, secrets: __, ...worker } = loaded;
  const { limits, warnings } = await workspaceOf(activity, { workspace }).readLimits(worker);
  const idle = idleRules(
    [limits, ...(loaded.project?.rules ?? [])],
    toolbox.localSpecs.map(({ name }) => name),
  );
  if (idle.length > 0)
    warnings.push(`These rules match no tool here, and guard nothing: ${oneLine(idle.join(', '), 500)}.`);
  for (const message of warnings) feed.emit({ type: 'warning', message });
  return limits;
}

/** Throws `InvalidInput` at what could never take effect. The workflow has checked the input's shape already. */
async function checkInput(
  { outputSchema, permissions }: OpenRequest['input'],
  activity: ActivityContext,
): Promise<void> {
  const problem = outputSchema && (await schemaProblem(outputSchema));
  if (problem) throw invalidInput(`outputSchema: ${problem}`, 'outputSchema');
  if (!permissions) return;

  const { specs } = await activity.toolbox.list();
  const inventory = { specs, tools: specs.map(({ name }) => name), servers: Object.keys(activity.config.mcpServers) };
  const { errors, warnings } = reviewRules(permissions, inventory);
  if (errors.length > 0) {
    const list = reviewRules({ ask: permissions.ask }, inventory).errors.length > 0 ? 'ask' : 'deny';
    throw invalidInput(errors.slice(0, 5).join(' '), `permissions.${list}`);
  }
  for (const message of warnings) activity.feed.emit({ type: 'warning', message });
}
