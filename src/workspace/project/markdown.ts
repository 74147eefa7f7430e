/** Finding and reading a project's Markdown files, and the YAML header that skills, commands, rules and agents have. */
import { readdir, readFile, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { grouped } from '../../policy/text.js';
import { contains } from '../../system/paths.js';
import { decodeText, encodingWarnings } from '../../text/encoding.js';

const LARGEST = 1_000_000;

/**
 * A text file, with plain line ends. Undefined if there is none, or if a link leads out of `root`: a cloned repository
 * must not be able to put the user's other files in a prompt. Throws at a file that is too large or not text.
 */
export async function readOwnText(path: string, root: string, warnings: string[] = []): Promise<string | undefined> {
  const real = await realpath(path).catch(() => undefined);
  if (real === undefined) return undefined;
  if (!contains(root, real)) {
    warnings.push(`${path} is left out: it is a link that leads out of ${root}.`);
    return undefined;
  }
  const stats = await stat(real);
  if (!stats.isFile()) return undefined;
  if (stats.size > LARGEST) throw new Error(`${path} is larger than ${grouped(LARGEST)} bytes`);
  const decoded = decodeText(await readFile(real));
  if (!decoded) throw new Error(`${path} is not text`);
  warnings.push(...encodingWarnings(path, decoded.encoding));
  return decoded.text.replace(/\r\n?/g, '\n');
}

export interface FrontMatter {
  /** Undefined where the file has no header. Keys are in lower case with hyphens, however they were spelled. */
  fields?: Record<string, unknown>;
  body: string;
}

/** A value that is neither yes nor no is an error, so a slip never opens what was meant to be shut. */
export const flag = z.preprocess((value) => String(value).trim(), z.stringbool({ error: 'expected true or false' }));

/** `text` has plain line ends, as `readOwnText` gives them. */
export async function readFrontMatter(text: string): Promise<FrontMatter> {
  const [, header, body = ''] = /^\s*---[ \t]*\n(|.*?\n)---[ \t]*(?:\n|$)(.*)$/s.exec(text) ?? [];
  if (header === undefined) return { body: text.trim() };
  const { parseDocument } = await import('yaml');
  // YAML takes a no-break space, as pasted from a web page, for part of the key.
  const plain = header.replace(/\p{Zs}/gu, ' ');
  const document = parseDocument(plain);
  let entries: [string, unknown][];
  try {
    entries = document.errors.length > 0 ? looseEntries(plain) : Object.entries(document.toJS() ?? {});
  } catch {
    // An unquoted pattern such as *.ts is an alias to YAML, which fails only here.
    entries = looseEntries(plain);
  }
  return { fields: Object.fromEntries(entries.map(([key, value]) => [plainKey(key), value])), body: body.trim() };
}

/** A field that holds a list, or one text with commas between its items. A comma in brackets divides nothing. */
export function listOf(value: unknown): string[] {
  if (value === undefined || value === null) return [];
  if (Array.isArray(value)) return value.map(String);
  const text = String(value).replace(/^\[(.*)\]$/s, '$1');
  const items = text.match(/(?:\{[^{}]*\}|\([^()]*\)|[^,\n])+/g) ?? [];
  return items.map((item) => unquoted(item.trim().replace(/^-\s+/, ''))).filter(Boolean);
}

function plainKey(key: string): string {
  return key
    .replace(/([a-z])([A-Z])/g, '$1-$2')
    .replace(/[_ ]/g, '-')
    .toLowerCase();
}

/** Descriptions often hold a bare colon, which YAML does not allow. A value goes on over the lines that belong to it. */
function looseEntries(header: string): [string, string][] {
  const indent = /^[ \t]*/.exec(header)?.[0] ?? '';
  const entries = header
    .replaceAll(`\n${indent}`, '\n')
    .trimStart()
    .split(/\n(?=[^\s-])/);
  return entries.flatMap((entry): [string, string][] => {
    const [, key, written] = /^([\w-]+)\s*:(.*)$/s.exec(entry) ?? [];
    if (key === undefined || written === undefined) return [];
    const value = (key === 'description' ? written : written.replace(/\s#.*/g, '')).trim();
    return [[key, unquoted(value.replace(/^[>|][+-]?\s+/, ''))]];
  });
}

function unquoted(text: string): string {
  return text.replace(/^(["'])((?:(?!\1).)*)\1$/s, '$2');
}

/** Bounds the walk, where a link leads to a large tree. */
const MOST_ENTRIES = 2000;

/** The `.md` files in a folder and its sub-folders, in order. A link to a folder is followed once, and only in `root`. */
export async function markdownFiles(folder: string, root: string, warnings: string[]): Promise<string[]> {
  const files: string[] = [];
  const visited = new Set<string>();
  const pending = [folder];
  for (const [index, path] of pending.entries()) {
    if (index === MOST_ENTRIES) {
      warnings.push(`Only the first ${MOST_ENTRIES} entries of ${folder} are read.`);
      break;
    }
    const stats = await stat(path).catch(() => undefined);
    if (stats?.isFile() && /\.md$/i.test(path)) files.push(path);
    if (!stats?.isDirectory()) continue;
    const real = await realpath(path);
    if (!contains(root, real)) warnings.push(`${path} is left out: it is a link that leads out of ${root}.`);
    else if (!visited.has(real)) for (const name of await readdir(path).catch(() => [])) pending.push(join(path, name));
    visited.add(real);
  }
  return files.sort();
}
