/** One streamed request. The SDK's accumulator silently repairs cut JSON, so the events are gathered here instead. */
import type Anthropic from '@anthropic-ai/sdk';
import { z } from 'zod';
import type { JsonObject } from '../contract/blocks.js';
import type { Usage } from '../contract/models.js';
import type { ModelError } from '../contract/outcomes.js';
import type { RetrySettings } from '../contract/settings.js';
import { withAnySignal } from '../host/signals.js';
import { NO_USAGE } from '../policy/spend.js';
import { textTokens } from '../policy/tokens.js';
import type { ModelClient } from './client.js';
import { classifyError, streamError } from './errors.js';
import type { ApiRequest } from './request.js';

export interface StreamedBlock {
  /** The opening event's block, with text, thinking and signature filled in. */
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
  webSearches: number;
  clearedTokens: number;
  /** Set if there is no whole reply. */
  error?: ModelError;
}

export interface Listener {
  signal: AbortSignal;
  onDelta?(kind: 'text' | 'thinking', text: string): void;
}

const count = z.number().nonnegative().nullish().catch(undefined);
const usageFields = z
  .object({
    input_tokens: count,
    output_tokens: count,
    cache_read_input_tokens: count,
    cache_creation_input_tokens: count,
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
  const reply: Streamed = { blocks: [], usage: NO_USAGE, webSearches: 0, clearedTokens: 0 };
  const stalled = new AbortController();
  // Pings count as bytes but never reach this loop, so the SDK times silence and this times a stall.
  const watchdog = setTimeout(() => stalled.abort(), stallSeconds * 1000);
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
        watchdog.refresh();
        gather(reply, event, onDelta);
      }
    });
    if (!reply.stopReason) reply.error = streamError('The stream ended before the reply did.');
  } catch (error) {
    // Once the stop reason has come the reply is whole, whatever then happens to the connection.
    if (!reply.stopReason) reply.error = classifyError(error, request);
  } finally {
    clearTimeout(watchdog);
  }
  if (reply.error && stalled.signal.aborted)
    reply.error = streamError(`The stream held only pings for ${stallSeconds} s.`);
  // A broken stream never reports its output, though it is billed.
  if (reply.error)
    reply.usage = { ...reply.usage, outputTokens: Math.max(reply.usage.outputTokens, streamedTokens(reply)) };
  return reply;
}

function gather(reply: Streamed, event: Anthropic.RawMessageStreamEvent, onDelta: Listener['onDelta']): void {
  const block = 'index' in event ? reply.blocks[event.index] : undefined;
  if (event.type === 'message_start') takeUsage(reply, event.message.usage);
  if (event.type === 'content_block_start')
    reply.blocks[event.index] = { raw: { ...event.content_block }, json: '', closed: false };
  if (event.type === 'content_block_stop' && block) block.closed = true;
  if (event.type === 'content_block_delta' && block) takeDelta(block, event.delta, onDelta);
  if (event.type === 'message_delta') {
    reply.stopReason = event.delta?.stop_reason ?? reply.stopReason;
    takeUsage(reply, event.usage);
    const edits = appliedEdits.safeParse(event).data?.context_management.applied_edits ?? [];
    for (const edit of edits) reply.clearedTokens += edit.cleared_input_tokens ?? 0;
  }
}

function takeDelta(block: StreamedBlock, delta: Anthropic.RawContentBlockDelta, onDelta: Listener['onDelta']): void {
  const append = (field: string, text = ''): void => {
    block.raw[field] = `${block.raw[field] ?? ''}${text}`;
    if (field === 'text' || field === 'thinking') onDelta?.(field, text);
  };
  if (delta.type === 'text_delta') append('text', delta.text);
  if (delta.type === 'thinking_delta') append('thinking', delta.thinking);
  if (delta.type === 'signature_delta') append('signature', delta.signature);
  if (delta.type === 'input_json_delta') block.json += delta.partial_json ?? '';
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
  reply.webSearches = usage.server_tool_use?.web_search_requests || reply.webSearches;
}

function streamedTokens({ blocks }: Streamed): number {
  return blocks.reduce((sum, { raw, json }) => sum + textTokens(`${raw.text ?? raw.thinking ?? json}`), 0);
}
