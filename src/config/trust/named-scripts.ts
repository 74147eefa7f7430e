/** The files whose content trust depends on, beside the config or manifest itself. */
import type { Stats } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve, sep } from 'node:path';
import type { JsonObject } from '../../contract/blocks.js';
import type { Environment } from '../../secrets/index.js';
import { absolutePath } from '../home.js';
import { mapStrings } from '../key-path.js';
import { ConfigError } from '../loaded.js';

/** Each is hashed at every load. */
const MOST_FOLDER_ENTRIES = 5000;

const COMMAND_KEY = /^((hooks\.\w+\.\d+\.hooks\.\d+|mcpServers\..+)\.)?(command|headersHelper|args\.\d+)$/;
const SCRIPT_NAME = /\.(sh|bash|zsh|fish|[cm]?[jt]s|py|rb|pl|php|lua|go|jar|awk|jq)$/;
const INTERPRETER = /^(\.|source|(ba|z|da)?sh|node|deno|bun|tsx|python[\d.]*|ruby|perl|php)$/;
const SHELL_WORD = /(?:"[^"]*"|'[^']*'|\\.|[^\s"'\\;&|()<>`])+|[;&|>\n]/g;

export interface Workspace {
  env: Environment;
  cwd: string;
  projectDir: string;
}

/** For a file that speaks of its own folder. Trust in it is then the same from wherever it is found. */
export function workspaceAt(folder: string, env: Environment): Workspace {
  return { env, cwd: folder, projectDir: folder };
}

/**
 * The tool modules in a config or manifest, and the workspace's scripts that its commands name. Other files that they
 * name, such as a log, are left out: those change without changing what runs.
 */
export async function namedScripts(file: string, values: JsonObject, workspace: Workspace): Promise<string[]> {
  const { cwd, projectDir } = workspace;
  const places = { CLAUDE_PROJECT_DIR: projectDir, PERDURE_PROJECT_DIR: projectDir, PWD: projectDir };
  const env = { ...workspace.env, ...places, PERDURE_HOOK_DIR: dirname(file) };
  const modules: string[] = [];
  const words: string[] = [];
  mapStrings(values, (text, path) => {
    const isAdapter = path[0] === 'channels' && path.length === 4 && path[3] === 'module';
    if (path[0] === 'toolModules' || isAdapter) modules.push(absolutePath(substitute(text, env), dirname(file), env));
    // An argument may be a path with spaces in it, or a command line of its own.
    if (COMMAND_KEY.test(path.join('.'))) words.push(text, ...shellWords(text).filter((word) => word !== text));
    return text;
  });
  const found = new Set<string>();
  for (const module of modules) if (await statOf(module)) found.add(module);
  const folders = new Set([projectDir, cwd]);
  let interpreted = false;
  for (const [index, word] of words.entries()) {
    for (const folder of [...folders]) {
      const path = absolutePath(substitute(word.replace(/^-[\w-]+=/, ''), env), folder, env);
      if (words[index - 1] === '>' || ![projectDir, cwd].some((root) => path.startsWith(join(root, sep)))) continue;
      const stats = await statOf(path);
      if (stats?.isDirectory() && words[index - 1] === 'cd') folders.add(path);
      if (stats?.isFile() && (interpreted || stats.mode & 0o111 || SCRIPT_NAME.test(path))) found.add(path);
    }
    if (!word.startsWith('-')) interpreted = INTERPRETER.test(basename(word));
  }
  return [...found];
}

/** Every file in a hook's folder, through links too, but for Python's caches, which running a hook writes. */
export async function filesUnder(root: string): Promise<string[]> {
  const files: string[] = [];
  const visited = new Set<string>();
  const pending = [resolve(root)];
  for (const path of pending) {
    const stats = await statOf(path);
    if (stats?.isFile()) files.push(path);
    if (!stats?.isDirectory() || basename(path) === '__pycache__' || visited.has(await realpath(path))) continue;
    visited.add(await realpath(path));
    for (const name of (await readdir(path)).sort()) pending.push(join(path, name));
    if (pending.length > MOST_FOLDER_ENTRIES) {
      throw new ConfigError(`${root}: a hook folder may hold ${MOST_FOLDER_ENTRIES} files at most.`);
    }
  }
  return files;
}

/** Also the words inside quoted ones, as in `bash -c "./check.sh --all"`. */
function shellWords(line: string): string[] {
  return (line.match(SHELL_WORD) ?? []).flatMap((word) => {
    const bare = word.replace(/"([^"]*)"|'([^']*)'|\\(.)/g, '$1$2$3');
    return bare !== word && /\s/.test(bare) ? [bare, ...shellWords(bare)] : [bare];
  });
}

function substitute(word: string, env: Environment): string {
  return word.replace(
    /\$(?:(\w+)|\{(\w+)(?::-([^}]*))?\})/g,
    (_, bare?: string, braced?: string, fallback?: string) => env[bare ?? braced ?? ''] || (fallback ?? ''),
  );
}

/** Most words of a command are no path at all, so any failure means "no such file". */
function statOf(path: string): Promise<Stats | undefined> {
  return stat(path).catch(() => undefined);
}
