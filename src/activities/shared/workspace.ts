/** Finding a session's folder, within what the operator allows. */
import { mkdir, realpath, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { claimWorkspace, isLabelledFor, WORKSPACES } from '../../checkpoints/own-workspaces.js';
import { fileNameFor } from '../../host/file-name.js';
import { contains, destinationOf } from '../../host/paths.js';
import { messageOf } from '../../policy/text.js';
import { StoreError } from '../../store/errors.js';
import { type ActivityContext, invalidInput } from './context.js';

/** A relative path counts from the first root. */
export async function resolveWorkspace(activity: ActivityContext, wanted: string): Promise<string> {
  const { roots } = activity.config.worker;
  const path = resolve(roots[0] ?? '.', wanted);
  const workspace = await realpath(path).catch(refusing(path));
  // A fork's copy of a user's folder lies in the home, since it must not land inside that folder.
  const allowed = [...roots, join(activity.home, WORKSPACES, fileNameFor(activity.session))];
  if (!allowed.some((folder) => contains(destinationOf(folder), workspace)))
    throw invalidInput(`workspace: ${path} is outside the worker's roots (${roots.join(', ')}). Add it with --root.`);
  if (!(await stat(workspace)).isDirectory()) throw invalidInput(`workspace: ${path} is not a folder.`);
  return workspace;
}

/** The folder that a session gets when it names none. It is made if need be, and no other session has had it. */
export async function ownWorkspace(activity: ActivityContext, session = activity.session): Promise<string> {
  const path = await ownDestination(activity, session);
  await mkdir(path, { recursive: true }).catch(refusing(path));
  return resolveWorkspace(activity, path);
}

export async function isOwnWorkspace(activity: ActivityContext, workspace: string): Promise<boolean> {
  const { store, session } = activity;
  const parent = parentOfOwn(activity);
  if (!contains(parent, workspace)) return false;
  return (await isLabelledFor(store, session, workspace)) ?? workspace === join(parent, fileNameFor(session));
}

/** Where `ownWorkspace` is or would be. The folder itself is not made. */
export function ownDestination(activity: ActivityContext, session: string): Promise<string> {
  const parent = parentOfOwn(activity);
  return claimWorkspace(activity.store, session, parent).catch(refusing(parent));
}

function parentOfOwn({ config }: ActivityContext): string {
  return destinationOf(join(config.worker.roots[0] ?? '.', WORKSPACES));
}

function refusing(path: string): (error: unknown) => never {
  return (error) => {
    if (error instanceof StoreError) throw error;
    throw invalidInput(`workspace: the worker cannot use ${path} (${messageOf(error)}).`);
  };
}
