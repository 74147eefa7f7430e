/** From a session's input to its spec: checked, merged with what it inherits, and with its workspace found. */
import { mkdir, realpath, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { idleRules, readLimits } from '../../config/project/limits.js';
import type { OpenRequest } from '../../contract/activities.js';
import type { SessionRecord, SessionSpec, WorkspaceLimits } from '../../contract/transcript.js';
import { fileNameFor } from '../../host/file-name.js';
import { contains } from '../../host/paths.js';
import { reviewRules } from '../../policy/permissions/review.js';
import { messageOf, oneLine } from '../../policy/text.js';
import { schemaProblem } from '../shared/answer-schema.js';
import { type ActivityContext, invalidInput } from '../shared/context.js';
import { loadSpec } from '../shared/records.js';

/** A subagent inherits from its parent, and a later workflow from the session's last. */
export async function makeSpec(
  { input, parent }: OpenRequest,
  earlier: SessionRecord | undefined,
  activity: ActivityContext,
): Promise<SessionSpec> {
  const { idleTimeout: _, ...given } = input;
  if (given.instructions) given.instructions = activity.redact(given.instructions);
  await checkInput(given, activity);
  if (parent) {
    const { input: inherited, workspace, limits } = await loadSpec(activity, parent.profile, parent.session);
    return { input: { ...inherited, outputSchema: undefined, ...given }, workspace, limits, parent: parent.session };
  }
  const previous = earlier?.profile ? await loadSpec(activity, earlier.profile) : undefined;
  const merged = { ...previous?.input, ...given };
  const wanted = given.workspace ?? previous?.workspace ?? (merged.mode === 'direct' ? '.' : undefined);
  const workspace = await resolveWorkspace(activity, wanted);
  return {
    input: merged,
    workspace,
    limits: merged.mode === 'direct' ? undefined : await limitsOf(workspace, activity),
  };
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

/** A relative path counts from the first root. With none, the session gets a fresh folder of its own there. */
async function resolveWorkspace(activity: ActivityContext, wanted: string | undefined): Promise<string> {
  const { roots } = activity.config.worker;
  const [root = '.'] = roots;
  const path = wanted === undefined ? join(root, 'workspaces', fileNameFor(activity.session)) : resolve(root, wanted);
  let workspace: string;
  try {
    if (wanted === undefined) await mkdir(path, { recursive: true });
    workspace = await realpath(path);
  } catch (error) {
    throw invalidInput(`workspace: the worker cannot use ${path} (${messageOf(error)}).`);
  }
  const allowed = await Promise.all(roots.map((folder) => realpath(folder).catch(() => folder)));
  if (!allowed.some((folder) => contains(folder, workspace))) {
    throw invalidInput(`workspace: ${path} is outside the worker's roots (${roots.join(', ')}). Add it with --root.`);
  }
  if (!(await stat(workspace)).isDirectory()) throw invalidInput(`workspace: ${path} is not a folder.`);
  return workspace;
}
