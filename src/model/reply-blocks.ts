/** From streamed blocks to stored ones. What Perdure does not read is kept beside what it does, to be sent back. */

import type { CallBlock, JsonObject, ReplyBlock } from '../contract/blocks.js';
import { isObject } from '../contract/blocks.js';
import type { ModelFacts } from '../contract/models.js';
import { redactDeep } from '../secrets/index.js';
import type { StreamedBlock } from './stream.js';
import { endOfObject, splitCalls } from './text-protocol.js';

/** A call that the stream left unfinished. */
export const UNFINISHED = Symbol('unfinished call');
export type Parsed = ReplyBlock | typeof UNFINISHED;

/** With `mayBeCut`, JSON that never ends is taken for a cut. Without, it is the model's own mistake. */
export function parseBlock(block: StreamedBlock, protocol: ModelFacts['toolProtocol'], mayBeCut: boolean): Parsed[] {
  const { raw, json, closed } = block;
  if (raw.type === 'text') {
    const text = String(raw.text ?? '');
    return protocol === 'text' ? parseTextCalls(text) : [{ type: 'text', text, ...extraOf(raw, ['text']) }];
  }
  if (raw.type === 'thinking') return raw.signature ? [{ type: 'thinking', raw }] : [];
  if (raw.type === 'redacted_thinking') return [{ type: 'thinking', raw }];
  if (json === '' && !String(raw.type).endsWith('tool_use')) return [{ type: 'server', raw }];

  // A call that streamed no input is whole only if its block was closed.
  const streamed = json.trim() !== '';
  const value = streamed ? parseJson(json) : closed ? (raw.input ?? {}) : undefined;
  if (value === undefined && (!closed || (mayBeCut && endOfObject(json, 0) === undefined))) return [UNFINISHED];
  const parsed = call(raw.id, raw.name, value, streamed ? json : JSON.stringify(value));
  if (raw.type !== 'tool_use') return [{ type: 'server', raw: { ...raw, input: parsed.input } }];
  return [{ ...parsed, ...extraOf(raw, ['id', 'name', 'input']) }];
}

export function identifier(value: unknown): string {
  return typeof value === 'string' ? value.slice(0, 128).replace(/[^\w-]/g, '_') : '';
}

function parseTextCalls(text: string): Parsed[] {
  return splitCalls(text).map((segment) => {
    if (segment.type === 'text') return segment;
    const { json } = segment;
    if (json === undefined) return UNFINISHED;
    const whole = parseJson(json);
    if (!isObject(whole)) return call(undefined, /"name"\s*:\s*"([^"]*)"/.exec(json)?.[1], undefined, json);
    const input = whole.arguments ?? whole.input ?? whole.parameters ?? {};
    return call(undefined, whole.name, typeof input === 'string' ? parseJson(input.trim() || '{}') : input, json);
  });
}

/** The API takes back only an object, so any other input is wrapped in one, as it was `written`. */
function call(id: unknown, name: unknown, value: unknown, written: string): CallBlock {
  // Some servers write null for a call with no input.
  const input = value === null ? {} : value;
  return {
    type: 'tool_use',
    id: identifier(id),
    name: identifier(name) || 'unnamed',
    input: redactDeep(isObject(input) ? input : { INVALID_JSON: written }, (text) => text.toWellFormed()),
    ...(!isObject(input) && { malformed: true }),
  };
}

function extraOf(raw: JsonObject, known: string[]): { extra?: JsonObject } {
  const fields = Object.entries(raw).filter(([name]) => name !== 'type' && !known.includes(name));
  return fields.length > 0 ? { extra: Object.fromEntries(fields) } : {};
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
