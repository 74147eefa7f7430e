/** Finding a session's folder, within what the operator allows. */
import { mkdir, realpath, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileNameFor } from '../../host/file-name.js';
import { contains, destinationOf } from '../../host/paths.js';
import { messageOf } from '../../policy/text.js';
import { type ActivityContext, invalidInput } from './context.js';

/** A relative path counts from the first root. */
export async function resolveWorkspace(activity: ActivityContext, wanted: string): Promise<string> {
  const { roots } = activity.config.worker;
  const path = resolve(roots[0] ?? '.', wanted);
  const workspace = await realpath(path).catch((error) => {
    throw invalidInput(`workspace: the worker cannot use ${path} (${messageOf(error)}).`);
  });
  // A fork's copy of a user's folder lies in the home, since it must not land inside that folder.
  const allowed = [...roots, join(activity.home, 'workspaces', fileNameFor(activity.session))];
  if (!allowed.some((folder) => contains(destinationOf(folder), workspace)))
    throw invalidInput(`workspace: ${path} is outside the worker's roots (${roots.join(', ')}). Add it with --root.`);
  if (!(await stat(workspace)).isDirectory()) throw invalidInput(`workspace: ${path} is not a folder.`);
  return workspace;
}

/** The folder that a session gets when it names none. It is made if need be. */
export async function ownWorkspace(activity: ActivityContext, session = activity.session): Promise<string> {
  const path = ownPath(activity, session);
  await mkdir(path, { recursive: true }).catch((error) => {
    throw invalidInput(`workspace: the worker cannot use ${path} (${messageOf(error)}).`);
  });
  return resolveWorkspace(activity, path);
}

export function isOwnWorkspace(activity: ActivityContext, workspace: string): boolean {
  return ownDestination(activity, activity.session) === workspace;
}

/** Where `ownWorkspace` would be. Nothing is made. */
export function ownDestination(activity: ActivityContext, session: string): string {
  return destinationOf(ownPath(activity, session));
}

function ownPath({ config }: ActivityContext, session: string): string {
  return join(config.worker.roots[0] ?? '.', 'workspaces', fileNameFor(session));
}
