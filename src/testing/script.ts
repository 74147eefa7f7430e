import type { IncomingHttpHeaders } from 'node:http';
import { reject, type ScriptedError } from './errors.js';
import { type Block, blocksOf, isObject, type RequestBody, type Turn, type Usage } from './wire.js';

/** One reply for each valid request, in order, or a function that decides each reply. */
export type Script = Reply[] | ((request: ScriptedRequest) => Reply | Promise<Reply>);

/** A string is short for `{ text }`. */
export type Reply = string | DetailedReply;

export interface DetailedReply {
  /** Signed, and sent only when the request has thinking on. Models that omit it need `display: 'summarized'`. */
  thinking?: string;
  text?: string;
  /** A string as `input` is streamed as it stands, valid JSON or not. */
  calls?: { name: string; input: object | string; id?: string }[];
  /**
   * Server-side web searches, before the text. One with no `results` is left open, and pauses the turn. The next reply
   * begins with its result: the `results` that it gives for that query, or none.
   */
  searches?: { query: string; results?: Page[] }[];
  /** What `text` cites. */
  citations?: Page[];
  /** Raw content blocks, in place of all the fields above. The endpoint accepts back what it has sent. */
  blocks?: object[];
  /** Reported whatever the content is, in any spelling. */
  stopReason?: string;
  /** Cuts the reply as a `max_tokens` of this many tokens would. */
  cutAfter?: number;
  /** Replaces reported figures. Once one input figure is given, the others default to 0. */
  usage?: Partial<Usage> & Record<string, unknown>;
  /** An HTTP error in place of a message. */
  error?: ScriptedError;
  stream?: StreamOptions;
}

export interface Page {
  url: string;
  title?: string;
  text?: string;
}

export interface StreamOptions {
  /** The pause between events. */
  delayMs?: number;
  /** Characters in each delta. */
  chunk?: number;
  /** How long a call's input is held back, with only pings, unless its tool has `eager_input_streaming`. */
  bufferMs?: number;
  /** Events sent before the fault. By default it strikes half way through the deltas. */
  afterEvents?: number;
  /**
   * `drop` breaks the connection, `close` ends it with no stop reason, `hang` leaves it silent, and `pings` sends only
   * those. `overloaded` is an error event inside the 200. `no_message_stop` sends all but that last event.
   */
  fault?: 'drop' | 'close' | 'hang' | 'pings' | 'overloaded' | 'no_message_stop';
}

export interface ScriptedRequest {
  body: RequestBody;
  headers: IncomingHttpHeaders;
  model: string;
  maxTokens: number;
  /** Valid requests before this one. */
  index: number;
  /** Assistant messages in the request. Unlike `index`, it is the same when a request is retried. */
  step: number;
  /** The text blocks of the last user message, joined by newlines. */
  lastText: string;
  /** The tool results of the last user message. */
  results: { id: string; text: string; isError: boolean }[];
  /** All text, call inputs and results in the messages, as sent. */
  readonly text: string;
  /** The size of the prompt after context editing, cached tokens included. */
  inputTokens: number;
}

export async function runScript(script: Script, request: ScriptedRequest): Promise<DetailedReply> {
  if (Array.isArray(script) && request.index >= script.length) {
    reject(`The script has run out: it has no reply for request ${request.index + 1}, only ${script.length} in all.`);
  }
  let reply: Reply | undefined;
  try {
    reply = Array.isArray(script) ? script[request.index] : await script(request);
  } catch (error) {
    reject(`The script threw: ${error instanceof Error ? error.message : String(error)}`);
  }
  if (typeof reply === 'string') return { text: reply };
  if (reply && isObject(reply)) return reply;
  return reject(`The script's reply to request ${request.index + 1} is neither a string nor an object.`);
}

export function describeRequest(
  known: Pick<ScriptedRequest, 'body' | 'headers' | 'index' | 'inputTokens'>,
  turns: Turn[],
): ScriptedRequest {
  const { model, max_tokens, messages } = known.body;
  const last = turns.findLast((turn) => turn.role === 'user')?.blocks.map(({ block }) => block) ?? [];
  let text: string | undefined;
  return {
    ...known,
    model,
    maxTokens: max_tokens,
    step: messages.filter((message) => message.role === 'assistant').length,
    lastText: textOf(last.filter((block) => block.type === 'text')),
    results: last
      .filter((block) => block.type === 'tool_result')
      .map((block) => ({ id: block.tool_use_id ?? '', text: textOf([block]), isError: block.is_error === true })),
    get text(): string {
      text ??= textOf(messages.flatMap((message) => blocksOf(message.content)));
      return text;
    },
  };
}

function textOf(blocks: Block[]): string {
  return blocks
    .flatMap((block) => {
      if (block.type === 'tool_result') return textOf(blocksOf(block.content));
      return block.text ?? JSON.stringify(block.input) ?? [];
    })
    .join('\n');
}
