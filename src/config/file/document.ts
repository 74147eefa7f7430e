/** The JSON files that people write: reading one as they save it, locating a value in it, and editing it in place. */
import { readFile, stat } from 'node:fs/promises';
import {
  createScanner,
  findNodeAtLocation,
  type Node,
  type ParseErrorCode,
  parse,
  parseTree,
  printParseErrorCode,
  visit,
} from 'jsonc-parser';
import type { JsonObject } from '../../contract/blocks.js';
import { DEPTH_LIMIT } from '../../contract/input.js';
import { grouped, messageOf } from '../../policy/text.js';
import { ifExists } from '../../system/atomic-file.js';
import { decodeText, type Encoding } from '../../text/encoding.js';
import { type KeyPath, nested } from '../key-path.js';
import { ConfigError } from '../loaded.js';

/** Ten times the longest value that the schema allows. */
export const MAX_FILE_BYTES = 1_048_576;
export const TOO_LARGE = 'it is larger than 1 MB.';
/** Keys and list items in a file of settings. Each is checked, and may be looked up among all known keys. */
const MAX_SETTINGS = 10_000;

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
  const { size, ...json } = parseJson(path, file.bytes, '{ "version": 1 }');
  if (size > MAX_SETTINGS) {
    throw new ConfigError(
      `${path}: expected at most ${grouped(MAX_SETTINGS)} keys and list items, found ${grouped(size)}.`,
    );
  }
  return { path, ...file, ...json };
}

/** Throws unless the bytes hold one well-formed object, as `example` is. `size` counts its keys and list items. */
export function parseJson(
  path: string,
  bytes: Buffer,
  example: string,
): Pick<Document, 'text' | 'encoding' | 'locate'> & { size: number } {
  const decoded = decodeText(bytes);
  if (!decoded) throw new ConfigError(`${path}: expected JSON text, found binary data.`);
  const at = (offset: number): string => `${path}:${decoded.text.slice(0, offset).split(/\r\n?|\n/).length}`;
  const tree = wellFormedTree(decoded.text, at);
  if (tree?.type !== 'object') throw new ConfigError(`${at(0)}: expected an object, such as ${example}.`);
  checkKeys(tree, at);
  // A rewrite starts from this text, and must keep any stray byte.
  return {
    ...decoded,
    text: decoded.lossless ?? decoded.text,
    size: sizeOf(tree),
    locate: (keys) => at(offsetOf(tree, keys)),
  };
}

export function valuesOf(text: string): JsonObject {
  return parse(text, [], { allowTrailingComma: true });
}

async function readSmallFile(path: string): Promise<{ bytes: Buffer; mode: number } | undefined> {
  const stats = await ifExists(stat(path));
  if (!stats) return undefined;
  if (!stats.isFile()) throw new Error('it is not a regular file.');
  if (stats.size > MAX_FILE_BYTES) throw new Error(TOO_LARGE);
  return { bytes: await readFile(path), mode: stats.mode & 0o777 };
}

function wellFormedTree(text: string, at: (offset: number) => string): Node | undefined {
  let depth = 0;
  const open = (offset: number): void => {
    if (++depth > DEPTH_LIMIT) {
      throw new ConfigError(`${at(offset)}: the values are nested too deeply. The limit is ${DEPTH_LIMIT} levels.`);
    }
  };
  const close = (): void => void depth--;
  const onError = (error: ParseErrorCode, offset: number): never => {
    const code = printParseErrorCode(error);
    throw new ConfigError(`${at(offset)}: ${SYNTAX_ERRORS[code] ?? `expected valid JSON (${code})`}.`);
  };
  // This pass stops at the first fault, before the parser's recursion can overflow the stack.
  const visitor = { onObjectBegin: open, onArrayBegin: open, onObjectEnd: close, onArrayEnd: close, onError };
  visit(text, visitor, { allowTrailingComma: true });
  return parseTree(text, [], { allowTrailingComma: true });
}

function sizeOf({ type, children = [] }: Node): number {
  return children.reduce((sum, child) => sum + sizeOf(child), type === 'property' ? 0 : children.length);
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

/**
 * Edits to JSON text that leave every other character alone. jsonc-parser's own drop the comments next to an edit.
 * Replaces the value at `path`, or adds it at the start of the nearest object around it.
 */
export function setValue(text: string, path: KeyPath, value: unknown): string {
  const node = nodeAt(text, path);
  if (node) return splice(text, node.offset, node.offset + node.length, JSON.stringify(value));
  const parent = nodeAt(text, path.slice(0, -1));
  if (!parent) return setValue(text, path.slice(0, -1), nested(path.slice(-1), value));
  if (parent.type !== 'object') return text;
  return insertFirst(text, parent, `${JSON.stringify(path.at(-1))}: ${JSON.stringify(value)}`);
}

export function addItem(text: string, path: KeyPath, item: string): string {
  const list = nodeAt(text, path);
  return list ? insertFirst(text, list, JSON.stringify(item)) : setValue(text, path, [item]);
}

/** Takes one comma with the item, so that strict JSON stays strict. */
export function removeItem(text: string, path: KeyPath, index: number): string {
  const [previous, item] = [index - 1, index].map((position) => nodeAt(text, [...path, position]));
  if (!item) return text;
  const comma = commaAfter(text, item) ?? (previous && commaAfter(text, previous));
  const blanked = comma === undefined ? text : splice(text, comma, comma + 1, comma < item.offset ? ' ' : '');
  return splice(blanked, item.offset, item.offset + item.length, '');
}

/** Turns a key or a list's item into line comments. */
export function commentOut(text: string, path: KeyPath): string {
  const value = nodeAt(text, path);
  if (!value) return text;
  const node = value.parent?.type === 'property' ? value.parent : value;
  const comma = commaAfter(text, node);
  const end = comma === undefined ? node.offset + node.length : comma + 1;
  const commented = `// ${text.slice(node.offset, end).replace(/(\r\n?|\n)[ \t]*/g, '$&// ')}`;
  const endsLine = /^[ \t]*(\r|\n|\/\/)/.test(text.slice(end));
  return splice(text, node.offset, end, endsLine ? commented : commented + (/\r\n?|\n/.exec(text)?.[0] ?? '\n'));
}

function insertFirst(text: string, container: Node, member: string): string {
  const start = container.offset + 1;
  const first = container.children?.[0];
  if (!first) return splice(text, start, start, member);
  const ownLine = /(\r\n?|\n)[ \t]*/.exec(text.slice(start, first.offset))?.[0];
  if (ownLine) return splice(text, start, start, `${ownLine}${member},`);
  return splice(text, first.offset, first.offset, `${member}, `);
}

function commaAfter(text: string, node: Node): number | undefined {
  const scanner = createScanner(text, true);
  scanner.setPosition(node.offset + node.length);
  scanner.scan();
  return text[scanner.getTokenOffset()] === ',' ? scanner.getTokenOffset() : undefined;
}

function nodeAt(text: string, path: KeyPath): Node | undefined {
  const tree = parseTree(text, [], { allowTrailingComma: true });
  return tree && findNodeAtLocation(tree, [...path]);
}

function splice(text: string, start: number, end: number, insert: string): string {
  return text.slice(0, start) + insert + text.slice(end);
}
