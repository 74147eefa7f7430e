/**
 * Reads a settings file that was written for another program, or by someone who is not the operator. Nothing in it is
 * fatal and it is never rewritten: what we can use is kept, and each other part is named.
 */
import { readFile, stat } from 'node:fs/promises';
import { visit } from 'jsonc-parser';
import type { JsonObject } from '../../contract/blocks.js';
import { messageOf } from '../../policy/text.js';
import { decodeText, encodingWarnings } from '../../text/encoding.js';
import { type Document, MAX_FILE_BYTES, readDocument, valuesOf } from '../file/document.js';
import type { KeyPath } from '../key-path.js';
import { type Sifted, sift } from './sift.js';

/** In a folder of the project. Later ones beat earlier ones. */
export const CLAUDE_CODE_FILES = ['.claude/settings.json', '.claude/settings.local.json', '.mcp.json'];

export interface SettingsFile extends Omit<Sifted, 'unused'> {
  path: string;
  /** Undefined where the file is broken. */
  document?: Document;
  /** What is wrong with a broken file and what is kept of it, or that its text may have been misread. */
  fault?: string;
  unused: Unused[];
}

/** A setting that takes no effect. */
export interface Unused {
  file: string;
  /** `file:line`. */
  place: string;
  key: string;
  reason: string;
}

export async function readSettingsFile(path: string): Promise<SettingsFile | undefined> {
  let document: Document | undefined;
  try {
    document = await readDocument(path);
  } catch (error) {
    return salvage(path, messageOf(error));
  }
  if (!document) return undefined;
  const { locate } = document;
  const written = valuesOf(document.text);
  const { unused, ...kept } = sift(path.endsWith('.mcp.json') ? withServersKey(written) : written);
  const named = unused.map(({ path: at, message }) => ({
    file: path,
    place: locate(at),
    key: keyOf(at),
    reason: message,
  }));
  const [fault] = encodingWarnings(path, document.encoding);
  return { path, document, ...kept, fault, unused: named };
}

/** Names a file's settings shortly enough for one line. */
export function keysInBrief(settings: [KeyPath, unknown][], variables: Record<string, string>): string[] {
  const keys = settings.map(([path]) => path.slice(0, path[0] === 'hooks' ? 1 : 2).join('.'));
  return [...new Set(keys), ...(Object.keys(variables).length > 0 ? ['env'] : [])];
}

/** Some `.mcp.json` files list their servers at the top. */
function withServersKey(written: JsonObject): JsonObject {
  return 'mcpServers' in written ? written : { mcpServers: written.servers ?? written };
}

/** Whoever forgot a comma still relies on the rules around it. */
async function salvage(path: string, problem: string): Promise<SettingsFile> {
  const permissions = { deny: [] as string[], ask: [] as string[] };
  try {
    const stats = await stat(path);
    const text = stats.isFile() && stats.size <= MAX_FILE_BYTES ? decodeText(await readFile(path))?.text : undefined;
    let list: string[] | undefined;
    visit((text ?? '').replace(/[“”]/g, '"'), {
      onObjectProperty: (key) => {
        list = key === 'deny' || key === 'ask' ? permissions[key] : undefined;
      },
      onLiteralValue: (value) => void list?.push(String(value)),
    });
  } catch {
    // The fault says how many rules were found, even if that is none.
  }
  const { unused: _, ...kept } = sift({ permissions });
  const count = kept.rules.deny.length + kept.rules.ask.length;
  const meanwhile = path.endsWith('.mcp.json')
    ? 'none of its servers starts'
    : `only the deny and ask rules that can be made out apply (${count} found)`;
  return { path, ...kept, fault: `${problem} Until it is mended, ${meanwhile}.`, unused: [] };
}

/** `hooks.Stop[0].hooks[1]`. */
function keyOf(path: KeyPath): string {
  return path.map((key, index) => (typeof key === 'number' ? `[${key}]` : index > 0 ? `.${key}` : key)).join('');
}
