/** One streamed request. The SDK's accumulator silently repairs cut JSON, so the events are gathered here instead. */
import type Anthropic from '@anthropic-ai/sdk';
import { z } from 'zod';
import type { JsonObject } from '../contract/blocks.js';
import type { Usage } from '../contract/models.js';
import type { ModelError } from '../contract/outcomes.js';
import type { RetrySettings } from '../contract/settings.js';
import { textTokens } from '../conversation/tokens.js';
import { NO_USAGE, promptTokens } from '../policy/spend.js';
import { withAnySignal } from '../system/signals.js';
import type { ModelClient } from './client.js';
import { classifyError, streamError } from './errors.js';
import { type ApiRequest, asksForEagerInput } from './request.js';

export interface StreamedBlock {
  /** The opening event's block, with every delta but a call's input applied. */
  raw: JsonObject;
  /** A call's input as it was streamed, unparsed. */
  json: string;
  closed: boolean;
}

export interface Streamed {
  blocks: StreamedBlock[];
  stopReason?: string;
  /** Also of a failed request, as far as it got. */
  usage: Usage;
  /** The input that the first event reported. */
  openingTokens: number;
  webSearches: number;
  clearedTokens: number;
  /** Where inference ran: `us` or `global`. A workspace's default can set it, so only the reply tells. */
  region?: string;
  /** Set if there is no whole reply. */
  error?: ModelError;
}

export interface Listener {
  signal: AbortSignal;
  onDelta?(kind: 'text' | 'thinking', text: string): void;
}

const KNOWN_BLOCKS: unknown[] = ['text', 'thinking', 'tool_use'];
/** Tokens a second. It sets how long an endpoint may hold back a call's input. */
const SLOWEST_OUTPUT = 25;

const count = z.number().nonnegative().nullish().catch(undefined);
const usageFields = z
  .object({
    input_tokens: count,
    output_tokens: count,
    cache_read_input_tokens: count,
    cache_creation_input_tokens: count,
    inference_geo: z.string().nullish().catch(undefined),
    server_tool_use: z.object({ web_search_requests: count }).nullish(),
  })
  .catch({ input_tokens: 0, output_tokens: 0, cache_read_input_tokens: 0, cache_creation_input_tokens: 0 });
const appliedEdits = z.object({
  context_management: z.object({ applied_edits: z.array(z.object({ cleared_input_tokens: count })) }),
});

/** Never throws. After an abort, the caller should look at its own signal rather than at `error`. */
export async function streamReply(
  client: ModelClient,
  request: ApiRequest,
  { silenceSeconds, stallSeconds }: RetrySettings,
  { signal, onDelta }: Listener,
): Promise<Streamed> {
  const reply: Streamed = { blocks: [], usage: NO_USAGE, openingTokens: 0, webSearches: 0, clearedTokens: 0 };
  const stalled = new AbortController();
  // Pings count as bytes but never reach this loop, so the SDK times silence and this times a stall.
  let patience = stallSeconds;
  let watchdog = setTimeout(() => stalled.abort(), patience * 1000);
  // Without eager input, a healthy stream holds only pings for as long as the model writes one parameter.
  const inputSeconds = asksForEagerInput(request) ? 0 : Math.ceil(request.body.max_tokens / SLOWEST_OUTPUT);
  try {
    const body = { ...request.body, stream: true } as unknown as Anthropic.MessageCreateParamsStreaming;
    await withAnySignal([signal, stalled.signal], async (either) => {
      const events = await client.messages.create(body, {
        headers: request.headers,
        signal: either,
        maxRetries: 0,
        timeout: Math.ceil(silenceSeconds * 1000),
        streamIdleTimeout: Math.ceil(silenceSeconds * 1000),
      });
      for await (const event of events) {
        gather(reply, event, onDelta);
        const last = reply.blocks.at(-1);
        patience = Math.max(stallSeconds, last?.raw.type === 'tool_use' && !last.closed ? inputSeconds : 0);
        clearTimeout(watchdog);
        watchdog = setTimeout(() => stalled.abort(), patience * 1000);
      }
    });
    if (!reply.stopReason) reply.error = streamError('The stream ended before the reply did.');
  } catch (error) {
    // Once the stop reason has come the reply is whole, whatever then happens to the connection.
    if (!reply.stopReason) reply.error = classifyError(error, request);
  } finally {
    clearTimeout(watchdog);
  }
  if (reply.error && stalled.signal.aborted) reply.error = streamError(`The stream held only pings for ${patience} s.`);
  // A broken stream never reports its output, though it is billed.
  if (reply.error)
    reply.usage = { ...reply.usage, outputTokens: Math.max(reply.usage.outputTokens, streamedTokens(reply)) };
  return reply;
}

/** The size of the request, or 0 if it is not known. */
export function requestTokens(reply: Streamed): number {
  const billed = promptTokens(reply.usage);
  if (reply.webSearches === 0 && serverResults(reply).length === 0) return billed;
  // The model read the context again after each server-side call, and the final usage is the sum of those passes.
  return reply.openingTokens < billed ? reply.openingTokens : 0;
}

/** About the most that the model read in one pass. */
export function contextTokens(reply: Streamed): number {
  const added = serverResults(reply).reduce((sum, { raw }) => sum + textTokens(JSON.stringify(raw)), 0);
  return Math.min(promptTokens(reply.usage), requestTokens(reply) + added);
}

function serverResults({ blocks }: Streamed): StreamedBlock[] {
  return blocks.filter(({ raw }) => 'tool_use_id' in raw);
}

function gather(reply: Streamed, event: Anthropic.RawMessageStreamEvent, onDelta: Listener['onDelta']): void {
  const block = 'index' in event ? reply.blocks[event.index] : undefined;
  if (event.type === 'message_start') {
    takeUsage(reply, event.message.usage);
    reply.openingTokens = promptTokens(reply.usage);
  }
  if (event.type === 'content_block_start')
    reply.blocks[event.index] = { raw: { ...event.content_block }, json: '', closed: false };
  if (event.type === 'content_block_stop' && block) block.closed = true;
  if (event.type === 'content_block_delta' && block) takeDelta(block, { ...event.delta }, onDelta);
  if (event.type === 'message_delta') {
    reply.stopReason = event.delta?.stop_reason ?? reply.stopReason;
    takeUsage(reply, event.usage);
    const edits = appliedEdits.safeParse(event).data?.context_management.applied_edits ?? [];
    for (const edit of edits) reply.clearedTokens += edit.cleared_input_tokens ?? 0;
  }
}

/**
 * A delta names the fields that it adds to, so one of an unknown type is applied like the known ones. A known block
 * gains only a field that the delta is named for: the rest describe the delta, and the API would refuse them.
 */
function takeDelta(block: StreamedBlock, { type, ...fields }: JsonObject, onDelta: Listener['onDelta']): void {
  const { raw } = block;
  for (const [field, value] of Object.entries(fields)) {
    const before = raw[field];
    if (field === 'partial_json') block.json += value ?? '';
    else if (field === 'citation') raw.citations = [...(Array.isArray(raw.citations) ? raw.citations : []), value];
    else if (KNOWN_BLOCKS.includes(raw.type) && !(field in raw) && type !== `${field}_delta`) continue;
    else if (typeof value === 'string') raw[field] = (typeof before === 'string' ? before : '') + value;
    else if (Array.isArray(value) && Array.isArray(before)) raw[field] = [...before, ...value];
    else raw[field] = value ?? before;
  }
  if (type === 'text_delta') onDelta?.('text', String(fields.text ?? ''));
  if (type === 'thinking_delta') onDelta?.('thinking', String(fields.thinking ?? ''));
}

/** Reported usage is cumulative, so a later figure replaces an earlier one. */
function takeUsage(reply: Streamed, reported: unknown): void {
  const usage = usageFields.parse(reported);
  reply.usage = {
    inputTokens: usage.input_tokens || reply.usage.inputTokens,
    outputTokens: usage.output_tokens || reply.usage.outputTokens,
    cacheReadTokens: usage.cache_read_input_tokens || reply.usage.cacheReadTokens,
    cacheWriteTokens: usage.cache_creation_input_tokens || reply.usage.cacheWriteTokens,
  };
  reply.region = usage.inference_geo ?? reply.region;
  reply.webSearches = usage.server_tool_use?.web_search_requests || reply.webSearches;
}

function streamedTokens({ blocks }: Streamed): number {
  return blocks.reduce((sum, { raw, json }) => sum + textTokens(`${raw.text ?? raw.thinking ?? json}`), 0);
}
