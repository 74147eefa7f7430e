/** Edits to JSON text that leave every other character alone. jsonc-parser's own drop the comments next to an edit. */
import { createScanner, findNodeAtLocation, type Node, parseTree } from 'jsonc-parser';
import { type KeyPath, nested } from '../key-path.js';

/** Replaces the value at `path`, or adds it at the start of the nearest object around it. */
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
