/** Reads a streamed reply for what it is, whatever the endpoint calls it. No call of a cut reply gets through. */
import type { ReplyBlock } from '../contract/blocks.js';
import type { ModelFacts } from '../contract/models.js';
import type { ReplyEnd } from '../contract/transcript.js';
import { textOf } from '../conversation/index.js';
import { identifier, parseBlock, UNFINISHED } from './reply-blocks.js';
import { contextTokens, type Streamed } from './stream.js';

const CUT = ['max_tokens', 'length', 'max_output_tokens', 'model_context_window_exceeded'];
const REFUSED = ['refusal', 'content_filter'];
const CALLING = ['tool_use', 'tool_calls', 'function_call'];
const WHOLE = [...CALLING, 'end_turn', 'stop', 'stop_sequence', 'pause_turn'];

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

export function readReply(streamed: Streamed, asked: Asked): Reply {
  const stop = String(streamed.stopReason).toLowerCase();
  if (REFUSED.includes(stop)) return { end: 'refusal', content: [], hitWindow: false };
  if (stop === 'schema_enforcement_failed') return { end: 'off_schema', content: [], hitWindow: false };

  const { blocks, usage } = streamed;
  // Gateways close a cut block and misname the stop, so only the stop reason and the count together rule a cut out.
  const vouchedFor = CALLING.includes(stop) && usage.outputTokens > 0;
  const parsed = blocks.flatMap((block, index) =>
    parseBlock(block, asked.protocol, index === blocks.length - 1 && !vouchedFor),
  );
  const content = withUsableIds(
    parsed.filter((block) => block !== UNFINISHED),
    asked,
  );
  const calls = content.filter((block) => block.type === 'tool_use');
  const hasCalls = calls.length > 0;
  const text = textOf(content);

  const usedEveryToken =
    usage.outputTokens === asked.maxTokens && stop !== 'pause_turn' && (!hasCalls || calls.at(-1)?.malformed);
  if (CUT.includes(stop) || parsed.includes(UNFINISHED) || usedEveryToken) {
    // Some servers report a full window as plain max_tokens, after fewer tokens than were asked for.
    const windowFull =
      usage.outputTokens < asked.maxTokens && contextTokens(streamed) + usage.outputTokens >= asked.window * 0.98;
    const end = hasCalls || parsed.includes(UNFINISHED) ? 'cut_call' : /\S/.test(text) ? 'cut_text' : 'cut_thinking';
    return {
      end,
      // Text that will be continued keeps its citations, and the searches that they point into.
      content: end === 'cut_text' ? content.filter((block) => block.type !== 'thinking') : [{ type: 'text', text }],
      hitWindow: stop === 'model_context_window_exceeded' || windowFull,
    };
  }

  const end = hasCalls ? 'calls' : stop === 'pause_turn' ? 'paused' : /\S/.test(text) ? 'answer' : 'empty';
  return { end, content, hitWindow: false, ...(!WHOLE.includes(stop) && { oddStop: stop.slice(0, 100) }) };
}

/** The text of a reply that was broken off, without its thinking or any call. */
export function textSoFar(streamed: Streamed, asked: Asked): string {
  return textOf(readReply({ ...streamed, stopReason: 'max_tokens' }, asked).content);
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
