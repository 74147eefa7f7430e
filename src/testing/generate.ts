/** Turns a scripted reply into the blocks and usage that the API would send. */
import type { Admitted } from './checks/admit.js';
import { isServerResult } from './checks/shape.js';
import { thinkingIsOn } from './models.js';
import { blockTokens, type CountTokens, cutToTokens, streamedText } from './prompt.js';
import type { InputUsage } from './prompt-cache.js';
import type { DetailedReply, Page } from './script.js';
import { type Block, type Turn, type Usage, uniqueId } from './wire.js';

/** A block of a reply, as far as the model got with it. */
export interface Output {
  block: Block;
  /** What the deltas carry; undefined for a block that arrives whole. */
  streamed: string | undefined;
  cut: boolean;
  tokens: number;
}

export interface Generated {
  /** The message, less its content and usage. */
  head: { id: string; type: 'message'; role: 'assistant'; model: string };
  outputs: Output[];
  stop: { stop_reason: string; stop_sequence: null; stop_details: object | null };
  usage: Usage;
  /** What `message_start` reports: the first pass alone, where server-side searches led to more. */
  openingUsage: Usage;
  /** Fields of betas, which a stream carries in `message_delta`. */
  extras: object;
}

/** Turns a scripted reply into what a model with this request's limits would have produced. */
export function generate(reply: DetailedReply, request: Admitted, input: InputUsage, count: CountTokens): Generated {
  const { body, model, inputTokens, appliedEdits } = request;
  const cap = Math.min(body.max_tokens, reply.cutAfter ?? Infinity);
  const room = model.window - inputTokens;
  const { outputs, wasCut } = emit(scriptedBlocks(reply, request), Math.min(cap, room), count);

  const cutReason = room < cap ? 'model_context_window_exceeded' : 'max_tokens';
  const restReason = outputs.at(-1)?.block.type === 'server_tool_use' ? 'pause_turn' : 'end_turn';
  const wholeReason = outputs.some(({ block }) => block.type === 'tool_use') ? 'tool_use' : restReason;
  const billed = withLaterPasses(input, outputs, count);
  const usage = usageOf(outputs, billed, reply.usage);
  const reason = reply.stopReason ?? (wasCut ? cutReason : wholeReason);
  return {
    head: { id: uniqueId('msg'), type: 'message', role: 'assistant', model: body.model },
    outputs: outputs.map((output) => (output.block.type === 'thinking' ? finishThinking(output, request) : output)),
    stop: {
      stop_reason: reason,
      stop_sequence: null,
      stop_details: reason === 'refusal' ? { type: 'refusal', category: null, explanation: null } : null,
    },
    usage,
    openingUsage: billed === input ? usage : usageOf([], input),
    extras: body.context_management ? { context_management: { applied_edits: appliedEdits } } : {},
  };
}

export function wholeMessage({ head, outputs, stop, usage, extras }: Generated): object {
  return { ...head, content: outputs.map(({ block }) => block), ...stop, usage, ...extras };
}

function scriptedBlocks(reply: DetailedReply, { body, model, turns }: Admitted): Block[] {
  const { blocks, thinking, text, calls = [], searches = [], citations } = reply;
  if (blocks) return blocks as Block[];
  const { resumed, fresh, open } = searchBlocks(searches, turns);
  return [
    ...resumed,
    ...(thinking !== undefined && thinkingIsOn(body, model) ? [{ type: 'thinking', thinking }] : []),
    ...fresh,
    ...(text ? [{ type: 'text', text, ...(citations && { citations: citations.map(citationOf) }) }] : []),
    ...calls.map(({ name, input, id = uniqueId('toolu') }) => ({ type: 'tool_use', id, name, input })),
    ...open,
  ];
}

function emit(blocks: Block[], limit: number, count: CountTokens): { outputs: Output[]; wasCut: boolean } {
  const outputs: Output[] = [];
  let left = limit;
  for (const block of blocks) {
    const streamed = streamedText(block);
    // A server tool's result is not the model's output, so it costs none.
    const tokens = streamed === undefined ? 0 : blockTokens(block, count);
    if (tokens > left) {
      if (left > 0) outputs.push(cutShort(block, cutToTokens(streamed ?? '', left, count), left));
      return { outputs, wasCut: true };
    }
    outputs.push({ block, streamed, cut: false, tokens });
    left -= tokens;
  }
  return { outputs, wasCut: false };
}

function cutShort(block: Block, streamed: string, tokens: number): Output {
  const kept = block.type === 'text' || block.type === 'thinking' ? { [block.type]: streamed } : { input: {} };
  return { block: { ...block, ...kept }, streamed, cut: true, tokens };
}

function finishThinking(output: Output, { body, model, sign }: Admitted): Output {
  const display = body.thinking?.display ?? (model.omitsThinking ? 'omitted' : 'summarized');
  const thinking = display === 'omitted' ? '' : (output.streamed ?? '');
  const signature = output.cut ? '' : (output.block.signature ?? sign(thinking, output.tokens));
  return { ...output, streamed: thinking, block: { ...output.block, thinking, signature } };
}

function usageOf(outputs: Output[], input: InputUsage, overrides: DetailedReply['usage'] = {}): Usage {
  const noInput = { input_tokens: 0, cache_creation_input_tokens: 0, cache_read_input_tokens: 0 };
  const searches = outputs.filter(({ block }) => block.type === 'web_search_tool_result').length;
  const tokensOf = (some: Output[]): number => some.reduce((sum, { tokens }) => sum + tokens, 0);
  const output = {
    output_tokens: tokensOf(outputs),
    output_tokens_details: { thinking_tokens: tokensOf(outputs.filter(({ block }) => block.type === 'thinking')) },
    server_tool_use: searches > 0 ? { web_search_requests: searches, web_fetch_requests: 0 } : null,
  };
  return { ...(Object.keys(noInput).some((name) => name in overrides) ? noInput : input), ...output, ...overrides };
}

/** The results of searches that the request left open, then new searches with results, and those left open in turn. */
function searchBlocks(
  searches: NonNullable<DetailedReply['searches']>,
  turns: Turn[],
): Record<'resumed' | 'fresh' | 'open', Block[]> {
  const waiting = openSearches(turns);
  const resumed = waiting.map(({ id, input }) =>
    resultOf(id, searches.find(({ query }) => query === queryOf(input))?.results ?? []),
  );
  const fresh: Block[] = [];
  const open: Block[] = [];
  for (const { query, results } of searches) {
    if (results && waiting.some(({ input }) => queryOf(input) === query)) continue;
    const call = { type: 'server_tool_use', id: uniqueId('srvtoolu'), name: 'web_search', input: { query } };
    if (results) fresh.push(call, resultOf(call.id, results));
    else open.push(call);
  }
  return { resumed, fresh, open };
}

function citationOf({ url, title = url, text = '' }: Page): object {
  return { type: 'web_search_result_location', url, title, cited_text: text, encrypted_index: sealed(url) };
}

/** The model reads the whole context again after each server-side result, and the API bills the sum. */
function withLaterPasses(input: InputUsage, outputs: { block: Block }[], count: CountTokens): InputUsage {
  if (!outputs.some(({ block }) => isServerResult(block))) return input;
  let context = input.input_tokens + input.cache_creation_input_tokens + input.cache_read_input_tokens;
  let later = 0;
  for (const { block } of outputs) {
    context += blockTokens(block, count);
    if (isServerResult(block)) later += context;
  }
  return { ...input, input_tokens: input.input_tokens + later };
}

function openSearches(turns: Turn[]): Block[] {
  const open = new Map<string | undefined, Block>();
  for (const { blocks } of turns) {
    for (const { block } of blocks) {
      if (block.type === 'server_tool_use' && block.name === 'web_search') open.set(block.id, block);
      if (isServerResult(block)) open.delete(block.tool_use_id);
    }
  }
  return [...open.values()];
}

function resultOf(id: string | undefined, pages: Page[]): Block {
  const content = pages.map(({ url, title = url, text = '' }) => ({
    type: 'web_search_result',
    url,
    title,
    encrypted_content: sealed(text),
    page_age: null,
  }));
  return { type: 'web_search_tool_result', tool_use_id: id, content };
}

function queryOf(input: unknown): unknown {
  return (input as { query?: unknown }).query;
}

function sealed(text: string): string {
  return Buffer.from(text).toString('base64');
}
