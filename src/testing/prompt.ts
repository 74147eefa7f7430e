import { createHash } from 'node:crypto';
import { blockTokens, type CountTokens } from './tokens.js';
import { type Block, type Message, type Placed, place, type RequestBody, type Turn } from './wire.js';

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
