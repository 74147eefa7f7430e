/** Reads a streamed reply for what it is, whatever the endpoint calls it. No call of a cut reply gets through. */
import type { CallBlock, JsonObject, ReplyBlock } from '../contract/blocks.js';
import type { ModelFacts } from '../contract/models.js';
import type { ReplyEnd } from '../contract/transcript.js';
import { redactDeep } from '../host/secrets.js';
import { textOf } from '../policy/conversation.js';
import { promptTokens } from '../policy/spend.js';
import type { Streamed, StreamedBlock } from './stream.js';
import { splitCalls } from './text-protocol.js';

const CUT = ['max_tokens', 'length', 'max_output_tokens', 'model_context_window_exceeded'];
const REFUSED = ['refusal', 'content_filter'];
const WHOLE = ['end_turn', 'stop', 'stop_sequence', 'tool_use', 'tool_calls', 'function_call', 'pause_turn'];

export interface Reply {
  end: ReplyEnd;
  content: ReplyBlock[];
  hitWindow: boolean;
  oddStop?: string;
}

export interface Asked {
  maxTokens: number;
  window: number;
  protocol: ModelFacts['toolProtocol'];
  /** Makes call ids where the model's own are missing or in `takenIds`. */
  key: string;
  takenIds: ReadonlySet<string>;
}

/** A call whose input does not parse strictly. */
const BROKEN = Symbol('broken call');
type Parsed = ReplyBlock | typeof BROKEN;

export function readReply(streamed: Streamed, asked: Asked): Reply {
  const stop = String(streamed.stopReason).toLowerCase();
  const parsed = streamed.blocks.flatMap((block) => parseBlock(block, asked.protocol));
  const content = withUsableIds(
    parsed.filter((block) => block !== BROKEN),
    asked,
  );
  const hasCalls = content.some((block) => block.type === 'tool_use');
  const text = textOf(content);
  const { usage } = streamed;

  if (REFUSED.includes(stop)) return { end: 'refusal', content: [], hitWindow: false };

  const usedEveryToken = usage.outputTokens === asked.maxTokens && !hasCalls && stop !== 'pause_turn';
  if (CUT.includes(stop) || parsed.includes(BROKEN) || usedEveryToken) {
    // Some servers report a full window as plain max_tokens, after fewer tokens than were asked for.
    const windowFull =
      usage.outputTokens < asked.maxTokens && promptTokens(usage) + usage.outputTokens >= asked.window * 0.98;
    const end = hasCalls || parsed.includes(BROKEN) ? 'cut_call' : /\S/.test(text) ? 'cut_text' : 'cut_thinking';
    return {
      end,
      content: [{ type: 'text', text }],
      hitWindow: stop === 'model_context_window_exceeded' || windowFull,
    };
  }

  const end = hasCalls ? 'calls' : stop === 'pause_turn' ? 'paused' : /\S/.test(text) ? 'answer' : 'empty';
  return { end, content, hitWindow: false, ...(!WHOLE.includes(stop) && { oddStop: stop.slice(0, 100) }) };
}

function parseBlock(block: StreamedBlock, protocol: Asked['protocol']): Parsed[] {
  const { raw } = block;
  switch (raw.type) {
    case 'text':
      return protocol === 'text'
        ? parseTextCalls(String(raw.text ?? ''))
        : [{ type: 'text', text: String(raw.text ?? '') }];
    case 'thinking':
      return raw.signature ? [{ type: 'thinking', raw }] : [];
    case 'redacted_thinking':
      return [{ type: 'thinking', raw }];
    case 'tool_use': {
      const input = inputOf(block);
      return [input === undefined ? BROKEN : call(raw.id, raw.name, input)];
    }
    case 'server_tool_use': {
      const input = inputOf(block);
      return [input === undefined ? BROKEN : { type: 'server', raw: { ...raw, input } }];
    }
    default:
      return [{ type: 'server', raw }];
  }
}

function parseTextCalls(text: string): Parsed[] {
  return splitCalls(text).map((segment) => {
    if (segment.type === 'text') return segment;
    const json = asObject(parseJson(segment.json ?? ''));
    if (!json) return BROKEN;
    const input = json.arguments ?? json.input ?? json.parameters;
    return call(undefined, json.name, typeof input === 'string' ? parseJson(input) : input);
  });
}

/** A call that streamed no input is whole only if its block was closed. */
function inputOf({ raw, json, closed }: StreamedBlock): unknown {
  if (json.trim() !== '') return parseJson(json);
  return closed ? (raw.input ?? {}) : undefined;
}

function call(id: unknown, name: unknown, input: unknown): CallBlock {
  const wellFormed = redactDeep(asObject(input) ?? {}, (text) => text.toWellFormed());
  return { type: 'tool_use', id: identifier(id), name: identifier(name) || 'unnamed', input: wellFormed };
}

function withUsableIds(content: ReplyBlock[], { key, takenIds }: Asked): ReplyBlock[] {
  const seen = new Set(['']);
  return content.map((block, index) => {
    if (block.type !== 'tool_use') return block;
    const id = seen.has(block.id) || takenIds.has(block.id) ? identifier(`toolu_${key}_${index}`) : block.id;
    seen.add(id);
    return { ...block, id };
  });
}

function identifier(value: unknown): string {
  return typeof value === 'string' ? value.slice(0, 128).replace(/[^\w-]/g, '_') : '';
}

function asObject(value: unknown): JsonObject | undefined {
  return typeof value === 'object' && value !== null && !Array.isArray(value) ? { ...value } : undefined;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
