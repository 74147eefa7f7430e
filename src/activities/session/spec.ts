/** From a session's input to its spec: checked, merged with what it inherits, and with its workspace found. */

import { identityOf } from '../../checkpoints/git/repository.js';
import { copyNote, leaveNote } from '../../checkpoints/notes.js';
import { idleRules, readLimits } from '../../config/project/limits.js';
import type { OpenRequest } from '../../contract/activities.js';
import type { SessionSpec, WorkspaceLimits } from '../../contract/transcript.js';
import type { Role } from '../../contract/waiting.js';
import { reviewRules } from '../../policy/permissions/review.js';
import { oneLine } from '../../policy/text.js';
import { ROLE_KEY } from '../../tools/session/agent.js';
import { schemaProblem } from '../shared/answer-schema.js';
import { type ActivityContext, invalidInput } from '../shared/context.js';
import { installationOf } from '../shared/recorder.js';
import { loadSpec } from '../shared/records.js';
import { isOwnWorkspace, ownWorkspace, resolveWorkspace } from '../shared/workspace.js';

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
    return { input: merged, workspace: await resolveWorkspace(activity, given.workspace ?? '.') };

  // After a move, the words that named the folder on the old host would lead astray.
  const isOutdated =
    previous?.moves && ((hostAway !== 'stay' && hostAway?.workspace) || given.workspace === previous.input.workspace);
  const wanted = (isOutdated ? undefined : given.workspace) ?? (previous?.copyOf ? undefined : previous?.workspace);
  const workspace = await (wanted === undefined ? ownWorkspace(activity) : resolveWorkspace(activity, wanted));
  if (wanted === undefined && previous?.copyOf) await copyFiles(previous.copyOf, workspace, activity);
  const ownsWorkspace = (await isOwnWorkspace(activity, workspace)) || undefined;
  return {
    input: merged,
    workspace,
    ownsWorkspace,
    moves: previous?.moves,
    checkpoints: await checkpointsFor(workspace, ownsWorkspace, previous, activity),
    limits: await limitsOf(workspace, activity),
  };
}

/** A session's checkpoints are one history of one folder, so they end when it is given another. */
async function checkpointsFor(
  workspace: string,
  ownsWorkspace: boolean | undefined,
  previous: SessionSpec | undefined,
  activity: ActivityContext,
): Promise<SessionSpec['checkpoints']> {
  const { checkpoints, storeUrl, worker } = activity.config;
  if (!checkpoints.enabled) return undefined;
  const identity = previous && (await identityOf(activity.store, activity.session));
  if (!identity) return ownsWorkspace && storeUrl !== undefined && !worker.sharedWorkspaces ? 'store' : 'host';
  if (previous.workspace === workspace) return previous.checkpoints;
  activity.feed.emit({
    type: 'warning',
    message: 'The session has another workspace now, so its checkpoints end here.',
  });
  return undefined;
}

async function copyFiles(
  { session, step }: NonNullable<SessionSpec['copyOf']>,
  workspace: string,
  activity: ActivityContext,
): Promise<void> {
  const { checkpointsOf } = await import('../../checkpoints/requests.js');
  const leftOut = await checkpointsOf(installationOf(activity)).copyTo(session, { step }, workspace);
  if (leftOut) await leaveNote(activity.store, activity.session, step, { key: 'copy', text: copyNote(leftOut) });
}

/** Reads how the workspace's files tighten permissions, and tells the user what in them takes no effect. */
async function limitsOf(workspace: string, { loaded, toolbox, feed }: ActivityContext): Promise<WorkspaceLimits> {
  const { limits, warnings } = await readLimits(workspace, loaded);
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
  if (problem) throw invalidInput(`outputSchema: ${problem}`);
  if (!permissions) return;

  const { specs } = await activity.toolbox.list();
  const inventory = { specs, tools: specs.map(({ name }) => name), servers: Object.keys(activity.config.mcpServers) };
  const { errors, warnings } = reviewRules(permissions, inventory);
  if (errors.length > 0) throw invalidInput(errors.slice(0, 5).join(' '));
  for (const message of warnings) activity.feed.emit({ type: 'warning', message });
}
