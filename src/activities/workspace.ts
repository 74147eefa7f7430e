/** A session's workspace and its permissions, as an activity reaches them. */
import type { SessionSpec, WorkspaceSource } from '../contract/transcript.js';
import { tighterMode } from '../permissions/verdict.js';
import { Gate } from '../tools/gate.js';
import { type Workspace, WorkspaceError, workspaceAt } from '../workspace/index.js';
import { type ActivityContext, invalidInput } from './attempt.js';

export function workspaceOf(
  activity: ActivityContext,
  { workspace: path, parent }: Partial<SessionSpec> = {},
): Workspace {
  return workspaceAt(activity, { session: activity.session, parent, path });
}

/** Throws `InvalidInput` if the source cannot be a workspace here. `parent` is a subagent's. */
export function openFolder(
  activity: ActivityContext,
  source: WorkspaceSource,
  parent?: string,
): ReturnType<Workspace['openFolder']> {
  return workspaceOf(activity, { parent }).openFolder(source).catch(asInvalidInput);
}

export function asInvalidInput(error: unknown): never {
  throw error instanceof WorkspaceError ? invalidInput(`workspace: ${error.message}`, 'workspace') : error;
}

export async function exists(activity: ActivityContext, path: string): Promise<boolean> {
  return (await workspaceOf(activity).locate({ paths: [path] })).some((found) => found.exists);
}

/** The operator's permissions, tightened by the session's own input and by its workspace's files. */
export function gateOf(activity: ActivityContext, spec: SessionSpec, granted: string[] = []): Gate {
  const { input, limits } = spec;
  const { ask = [], deny = [] } = input.permissions ?? {};
  return new Gate(activity.loaded, workspaceOf(activity, spec), {
    mode: limits?.mode ? tighterMode(limits.mode, input.permissionMode) : input.permissionMode,
    ask: [...ask, ...(limits?.ask ?? [])],
    deny: [...deny, ...(limits?.deny ?? [])],
    granted,
  });
}
