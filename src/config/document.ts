/** Reading a JSON file as people save it, and saying where in it a value stands. */
import { readFile, stat } from 'node:fs/promises';
import { findNodeAtLocation, type Node, type ParseError, parse, parseTree, printParseErrorCode } from 'jsonc-parser';
import type { JsonObject } from '../contract/blocks.js';
import { ifExists } from '../host/atomic-file.js';
import { decodeText, type Encoding } from '../host/text-encoding.js';
import { messageOf } from '../policy/text.js';
import type { KeyPath } from './key-path.js';
import { ConfigError } from './loaded.js';

/** Ten times the longest value that the schema allows. */
const MAX_BYTES = 1_048_576;

const SYNTAX_ERRORS: Partial<Record<ReturnType<typeof printParseErrorCode>, string>> = {
  InvalidSymbol: 'expected JSON, with keys and text in straight double quotes',
  InvalidEscapeCharacter: 'expected a backslash to be written twice',
  PropertyNameExpected: 'expected a key in double quotes',
  ValueExpected: 'expected a value',
  ColonExpected: 'expected a colon',
  CommaExpected: 'expected a comma before this',
  CloseBraceExpected: 'expected a closing }',
  CloseBracketExpected: 'expected a closing ]',
  EndOfFileExpected: 'expected the end of the file',
  UnexpectedEndOfString: 'expected a closing quote',
  UnexpectedEndOfComment: 'expected a closing */',
};

export interface Document {
  path: string;
  bytes: Buffer;
  mode: number;
  encoding: Encoding;
  text: string;
  /** `file:line` of a key, or of the nearest thing around it. */
  locate(path: KeyPath): string;
}

/** Undefined if there is no such file. Throws unless it holds one well-formed object. */
export async function readDocument(path: string): Promise<Document | undefined> {
  const file = await readSmallFile(path).catch((error: unknown) => {
    throw new ConfigError(`Cannot read ${path}: ${messageOf(error)}`);
  });
  if (!file) return undefined;
  const decoded = decodeText(file.bytes);
  if (!decoded) throw new ConfigError(`${path}: expected JSON text, found binary data.`);
  const at = (offset: number): string => `${path}:${decoded.text.slice(0, offset).split(/\r\n?|\n/).length}`;
  const tree = checkedTree(decoded.text, at);
  return { path, ...file, ...decoded, locate: (keys) => at(offsetOf(tree, keys)) };
}

export function valuesOf(text: string): JsonObject {
  return parse(text, [], { allowTrailingComma: true });
}

async function readSmallFile(path: string): Promise<{ bytes: Buffer; mode: number } | undefined> {
  const stats = await ifExists(stat(path));
  if (!stats) return undefined;
  if (!stats.isFile()) throw new Error('it is not a regular file.');
  if (stats.size > MAX_BYTES) throw new Error('it is larger than 1 MB.');
  return { bytes: await readFile(path), mode: stats.mode & 0o777 };
}

function checkedTree(text: string, at: (offset: number) => string): Node {
  const errors: ParseError[] = [];
  try {
    const tree = parseTree(text, errors, { allowTrailingComma: true });
    if (errors[0]) {
      const code = printParseErrorCode(errors[0].error);
      throw new ConfigError(`${at(errors[0].offset)}: ${SYNTAX_ERRORS[code] ?? `expected valid JSON (${code})`}.`);
    }
    if (tree?.type !== 'object') throw new ConfigError(`${at(0)}: expected an object, such as { "version": 1 }.`);
    checkKeys(tree, at);
    return tree;
  } catch (error) {
    throw error instanceof RangeError ? new ConfigError(`${at(0)}: the values are nested too deeply.`) : error;
  }
}

/** Of two keys with one name JSON keeps the last, which would silently drop a first list of deny rules. */
function checkKeys(node: Node, at: (offset: number) => string): void {
  const seen = new Set<string>();
  for (const child of node.children ?? []) {
    if (child.type === 'property') {
      const key = child.children?.[0]?.value;
      if (key === '__proto__') throw new ConfigError(`${at(child.offset)}: "${key}" cannot be a key.`);
      if (seen.has(key)) throw new ConfigError(`${at(child.offset)}: "${key}" is given twice; expected it once.`);
      seen.add(key);
    }
    checkKeys(child, at);
  }
}

function offsetOf(tree: Node, path: KeyPath): number {
  const node = findNodeAtLocation(tree, [...path]);
  if (!node) return offsetOf(tree, path.slice(0, -1));
  return (node.parent?.type === 'property' ? node.parent : node).offset;
}
