/** The YAML header of a Markdown file, as people write it. Skills, commands, rules and agents all have one. */
import { z } from 'zod';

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
