/**
 * What the user has trusted: one record under the home for each config file or hook manifest, and the scripts that it runs.
 */
import { createHash } from 'node:crypto';
import { createReadStream, type Stats } from 'node:fs';
import { mkdir, readdir, readFile, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { z } from 'zod';
import type { JsonObject } from '../../contract/blocks.js';
import type { Environment } from '../../secrets/index.js';
import { replaceFile } from '../../system/atomic-file.js';
import { fileNameFor } from '../../system/paths.js';
import type { Document } from '../file/document.js';
import { absolutePath } from '../home.js';
import { mapStrings } from '../key-path.js';
import { ConfigError } from '../loaded.js';

const trustRecord = z.object({
  path: z.string(),
  /** Digests of the file: as it was trusted, and after each edit of our own. */
  contents: z.array(z.string()),
  /** Digests of the files that it runs, by real folder and name. */
  runs: z.record(z.string(), z.string()),
});

type TrustRecord = z.infer<typeof trustRecord>;

/** `runs` is asked only once the document itself is known, so an untrusted workspace costs one look-up. */
export async function isTrusted(home: string, document: Document, runs: () => Promise<string[]>): Promise<boolean> {
  const record = await readRecord(home, document.path);
  if (!record?.contents.includes(digest(document.bytes))) return false;
  const files = new Set([...Object.keys(record.runs), ...(await Promise.all((await runs()).map(canonical)))]);
  for (const file of files) {
    if ((await fileDigest(file)) !== record.runs[file]) return false;
  }
  return true;
}

export async function recordTrust(home: string, document: Document, runs: string[]): Promise<void> {
  const record: TrustRecord = { path: await canonical(document.path), contents: [digest(document.bytes)], runs: {} };
  for (const file of runs) record.runs[await canonical(file)] = await fileDigest(file);
  await writeRecord(home, record);
}

/** Call it before the file is rewritten, so that no reader finds the new content untrusted. */
export async function extendTrust(home: string, document: Document, next: Buffer): Promise<void> {
  const record = await readRecord(home, document.path);
  if (!record?.contents.includes(digest(document.bytes))) return;
  await writeRecord(home, { ...record, contents: [...new Set([...record.contents, digest(next)])] });
}

/** A record that is missing or damaged grants nothing. */
async function readRecord(home: string, path: string): Promise<TrustRecord | undefined> {
  try {
    return trustRecord.parse(JSON.parse(await readFile(recordPath(home, await canonical(path)), 'utf8')));
  } catch {
    return undefined;
  }
}

async function writeRecord(home: string, record: TrustRecord): Promise<void> {
  const path = recordPath(home, record.path);
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await replaceFile(path, `${JSON.stringify(record, null, 2)}\n`);
}

function recordPath(home: string, path: string): string {
  return join(home, 'trust', `${fileNameFor(path)}.json`);
}

/** The last step is not resolved: a link to another project's trusted file must not borrow its trust. */
async function canonical(path: string): Promise<string> {
  return join(await realpath(dirname(path)), basename(path));
}

function digest(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest('hex');
}

async function fileDigest(path: string): Promise<string> {
  try {
    if (!(await stat(path)).isFile()) return 'not a file';
    const hash = createHash('sha256');
    for await (const chunk of createReadStream(path)) hash.update(chunk);
    return hash.digest('hex');
  } catch {
    return 'unreadable';
  }
}

/** Each file in a hook's folder is hashed at every load. */
const MOST_FOLDER_ENTRIES = 5000;

const COMMAND_KEY = /^((hooks\.\w+\.\d+\.hooks\.\d+|mcpServers\..+)\.)?(command|headersHelper|args\.\d+)$/;
const SCRIPT_NAME = /\.(sh|bash|zsh|fish|[cm]?[jt]s|py|rb|pl|php|lua|go|jar|awk|jq)$/;
const INTERPRETER = /^(\.|source|(ba|z|da)?sh|node|deno|bun|tsx|python[\d.]*|ruby|perl|php)$/;
const SHELL_WORD = /(?:"[^"]*"|'[^']*'|\\.|[^\s"'\\;&|()<>`])+|[;&|>\n]/g;

/** Where the paths and variables in a settings file are resolved. */
export interface Lookup {
  env: Environment;
  cwd: string;
  projectDir: string;
}

/** For a file whose paths count from its own folder, so that its trust does not depend on the current folder. */
export function lookupFrom(folder: string, env: Environment): Lookup {
  return { env, cwd: folder, projectDir: folder };
}

/**
 * The tool modules in a config or manifest, and the workspace's scripts that its commands name. Other files that they
 * name, such as a log, are left out: those change without changing what runs.
 */
export async function namedScripts(file: string, values: JsonObject, workspace: Lookup): Promise<string[]> {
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
