import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Environment } from '../secrets/index.js';

export const CONFIG_NAME = 'perdure.json';

/** The folder of Perdure's own files, absolute. */
export function perdureHome(env: Environment): string {
  return absolutePath(env.PERDURE_HOME || '~/.perdure', '.', env);
}

/** Resolves `path` against `base`, or against the user's home where it starts with `~/`. */
export function absolutePath(path: string, base: string, env: Environment): string {
  return resolve(base, /^~(\/|$)/.test(path) ? join(env.HOME || homedir(), path.slice(1)) : path);
}
