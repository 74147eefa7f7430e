/** A new model invalidates every entry. `tool_choice`, thinking settings and effort invalidate those of messages. */
import { reject } from './errors.js';
import type { ModelTraits } from './models.js';
import { canonical, type Part, RunningDigest, totalTokens } from './prompt.js';
import { type Block, type CacheControl, isThinking, type RequestBody, type Usage } from './wire.js';

// The API's limits.
const MAX_MARKERS = 4;
const LOOK_BACK_POSITIONS = 20;
const SHORT_TTL_MS = 5 * 60_000;
const LONG_TTL_MS = 60 * 60_000;

/** A few megabytes, and several steps' worth for each of a thousand sessions. */
const MAX_ENTRIES = 20_000;

export interface InputUsage extends Omit<Usage, 'output_tokens'> {
  cache_creation: { ephemeral_5m_input_tokens: number; ephemeral_1h_input_tokens: number };
}

interface Marker {
  /** The index of the marked part. */
  at: number;
  long: boolean;
}

interface Prefix {
  key: string;
  tokens: number;
}

export class PromptCache {
  /** By prefix digest, least recently used first. */
  private readonly entries = new Map<string, { ttlMs: number; usedAt: number }>();

  /** Reads the longest cached prefix, writes one at each marker, and says how the input splits. */
  use(parts: Part[], body: RequestBody, model: ModelTraits, now: number): InputUsage {
    const markers = markersOf(parts, body);
    const prefixes = prefixesAt(new Set(markers.flatMap(({ at }) => lookBack(parts, at))), parts, body);

    let read = 0;
    for (const { key, tokens } of prefixes.values()) {
      const entry = this.entries.get(key);
      if (!entry || now - entry.usedAt > entry.ttlMs) continue;
      this.touch(key, entry.ttlMs, now);
      read = tokens;
    }

    let cached = read;
    const written = { ephemeral_5m_input_tokens: 0, ephemeral_1h_input_tokens: 0 };
    for (const { at, long } of markers) {
      const prefix = prefixes.get(at);
      if (!prefix || prefix.tokens < model.minCache) continue;
      this.touch(prefix.key, long ? LONG_TTL_MS : SHORT_TTL_MS, now);
      written[long ? 'ephemeral_1h_input_tokens' : 'ephemeral_5m_input_tokens'] += Math.max(0, prefix.tokens - cached);
      cached = Math.max(cached, prefix.tokens);
    }
    return {
      input_tokens: totalTokens(parts) - cached,
      cache_read_input_tokens: read,
      cache_creation_input_tokens: cached - read,
      cache_creation: written,
    };
  }

  private touch(key: string, ttlMs: number, usedAt: number): void {
    this.entries.delete(key);
    this.entries.set(key, { ttlMs, usedAt });
    if (this.entries.size > MAX_ENTRIES) this.entries.delete(this.entries.keys().next().value as string);
  }
}

export function checkMarkers(parts: Part[], body: RequestBody): void {
  const markers = markersOf(parts, body);
  if (markers.length > MAX_MARKERS) {
    reject(`A maximum of ${MAX_MARKERS} blocks with cache_control may be provided. Found ${markers.length}.`);
  }
  const late = markers.find(({ long }, index) => long && markers[index - 1]?.long === false);
  if (late) {
    reject(
      `${parts[late.at]?.path}: a ttl='1h' cache_control block must not come after a ttl='5m' cache_control block`,
    );
  }
}

function markersOf(parts: Part[], body: RequestBody): Marker[] {
  const markers: Marker[] = [];
  const mark = (at: number, control: CacheControl | null | undefined): void => {
    if (control) markers.push({ at, long: control.ttl === '1h' });
  };
  for (const [at, { block }] of parts.entries()) {
    if (Array.isArray(block.content)) for (const inner of block.content) mark(at, inner.cache_control);
    mark(at, block.cache_control);
  }
  mark(
    parts.findLastIndex(({ block }) => !isThinking(block)),
    body.cache_control,
  );
  return markers;
}

/** The parts at which a read from this marker looks for an entry. */
function lookBack(parts: Part[], from: number): number[] {
  const indexes: number[] = [];
  for (let at = from, positions = 0; at >= 0 && positions < LOOK_BACK_POSITIONS; at--) {
    indexes.push(at);
    if (!sharePosition(parts[at - 1]?.block, parts[at]?.block)) positions++;
  }
  return indexes;
}

function sharePosition(first: Block | undefined, second: Block | undefined): boolean {
  return first?.type === second?.type && (first?.type === 'tool_use' || first?.type === 'tool_result');
}

/** The prefixes that end at the wanted parts, shortest first. */
function prefixesAt(wanted: Set<number>, parts: Part[], body: RequestBody): Map<number, Prefix> {
  const firstMessage = parts.findIndex(({ path }) => path.startsWith('messages.'));
  const prefixes = new Map<number, Prefix>();
  const running = new RunningDigest();
  let tokens = 0;
  running.add(canonical(body.model));
  for (const [at, part] of parts.entries()) {
    if (at === firstMessage) {
      running.add(canonical([body.tool_choice ?? { type: 'auto' }, body.thinking, body.output_config?.effort]));
    }
    running.add(part.identity);
    tokens += part.tokens;
    if (wanted.has(at)) prefixes.set(at, { key: running.digest(), tokens });
  }
  return prefixes;
}
