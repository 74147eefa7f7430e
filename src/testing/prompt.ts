/** A request as the model would read it: its parts in order, and their tokens. */
import { createHash } from 'node:crypto';
import { mediaTokens } from './media.js';
import { type Block, blocksOf, type Message, type Placed, place, type RequestBody, type Turn } from './wire.js';

/** One tool, system block or message block of a prompt. */
export interface Part extends Placed {
  section: 'tools' | 'instructions' | Message['role'];
  tokens: number;
  /** Equal for parts that the API takes to be the same. */
  identity: string;
}

/** Lays a request out in the order that the model reads it, which caching and signatures both depend on. */
export function promptOf(body: RequestBody, turns: Turn[], count: CountTokens): Part[] {
  const parts: Part[] = [];
  for (const [index, tool] of (body.tools ?? []).entries()) {
    if (tool.defer_loading) continue;
    const { cache_control, ...definition } = tool;
    const { eager_input_streaming: _, ...read } = definition;
    const block = { type: 'tool', text: JSON.stringify(read), cache_control };
    const path = `tools.${index}`;
    parts.push({ section: 'tools', block, path, tokens: count(block.text), identity: canonical(definition) });
  }
  for (const { block, path } of place(body.system, 'system')) parts.push(partOf('instructions', block, path, count));
  for (const { role, blocks } of turns) {
    for (const { block, path } of blocks) parts.push(partOf(role, block, path, count));
  }
  return parts;
}

export function partOf(section: Part['section'], block: Block, path: string, count: CountTokens): Part {
  return { section, block, path, tokens: blockTokens(block, count), identity: section + canonical(block) };
}

export function totalTokens(parts: Part[]): number {
  return parts.reduce((sum, part) => sum + part.tokens, 0);
}

/** Digests of a growing text. Hashing waits until a digest is wanted, since few large updates beat many small ones. */
export class RunningDigest {
  // SHA-1 for speed: nothing here has to withstand an adversary.
  private readonly hash = createHash('sha1');
  private pending = '';

  add(text: string): void {
    this.pending += text;
  }

  digest(): string {
    this.hash.update(this.pending);
    this.pending = '';
    return this.hash.copy().digest('base64url');
  }
}

/** An unambiguous spelling of a value that ignores key order, null fields and cache markers. */
export function canonical(value: unknown): string {
  if (typeof value === 'string') return `${value.length}"${value}`;
  if (typeof value !== 'object' || value === null) return `${value};`;
  const fields = value as Record<string, unknown>;
  let text = Array.isArray(value) ? '[' : '{';
  for (const key of Object.keys(fields).sort()) {
    if (key !== 'cache_control' && fields[key] != null) text += `${key.length}"${key}${canonical(fields[key])}`;
  }
  return `${text}}`;
}

export type CountTokens = (text: string) => number;

/** Four ASCII characters make a token, and every other character is one. */
export function defaultCountTokens(text: string): number {
  if (Buffer.byteLength(text) === text.length) return Math.ceil(text.length / 4);
  let ascii = 0;
  let other = 0;
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    if (unit < 0x80) ascii++;
    else if (!isLowSurrogate(unit)) other++;
  }
  return Math.ceil(ascii / 4) + other;
}

export function blockTokens(block: Block, count: CountTokens): number {
  if (block.type === 'tool_result') {
    return blocksOf(block.content).reduce((sum, inner) => sum + blockTokens(inner, count), 0);
  }
  return mediaTokens(block) ?? count(streamedText(block) ?? JSON.stringify(block));
}

/** The part of a block that arrives in deltas; undefined for a block that arrives whole. */
export function streamedText(block: Block): string | undefined {
  if (block.type === 'text') return block.text ?? '';
  if (block.type === 'thinking') return block.thinking ?? '';
  if (block.type === 'tool_use' || block.type === 'server_tool_use')
    return typeof block.input === 'string' ? block.input : JSON.stringify(block.input ?? {});
  return undefined;
}

/** The longest start of `text` that fits in `tokens`. */
export function cutToTokens(text: string, tokens: number, count: CountTokens): string {
  let fits = 0;
  let tooLong = text.length;
  while (tooLong - fits > 1) {
    const middle = (fits + tooLong) >>> 1;
    if (count(text.slice(0, middle)) <= tokens) fits = middle;
    else tooLong = middle;
  }
  return text.slice(0, isLowSurrogate(text.charCodeAt(fits)) ? fits - 1 : fits);
}

export function isLowSurrogate(unit: number): boolean {
  return unit >= 0xdc00 && unit <= 0xdfff;
}
