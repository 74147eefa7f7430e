/** Finding a session's folder, within what the operator allows. */
import { mkdir, realpath, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileNameFor } from '../host/file-name.js';
import { contains } from '../host/paths.js';
import { messageOf } from '../policy/text.js';
import { invalidInput, type Step } from './step.js';

/** A relative path counts from the first root. With none, the session gets a fresh folder of its own there. */
export async function resolveWorkspace(step: Step, wanted: string | undefined): Promise<string> {
  const { roots } = step.config.worker;
  const [root = '.'] = roots;
  const path = wanted === undefined ? join(root, 'workspaces', fileNameFor(step.session)) : resolve(root, wanted);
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
