/** What spans are called and what they hold, by OpenTelemetry's conventions for generative AI. */
import type { Telemetry } from '../../activities/attempt.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { EventBody } from '../../contract/events.js';
import type { Spend } from '../../contract/models.js';
import type { ReplyEnd } from '../../contract/transcript.js';
import { clip } from '../../policy/text.js';

export type Attributes = Record<string, string | number | string[] | undefined>;

export interface SpanBody {
  name: string;
  kind: 'internal' | 'client';
  /** A span that has `error.type` has failed. */
  attributes: Attributes;
}

type EventOf<Type> = Extract<EventBody, { type: Type }>;

const AGENT = 'perdure';
const LONGEST_TEXT = 2000;

/** The outcomes that are a reply. Any other is an error's type. */
const REPLIES: string[] = [
  'answer',
  'calls',
  'paused',
  'empty',
  'refusal',
  'off_schema',
  'cut_text',
  'cut_call',
  'cut_thinking',
] satisfies ReplyEnd[];

/** Each of the SDK's clients knows the conventions' name for its platform. Older ones are told by their settings. */
export function providerOf(client: object = {}): string {
  const named = '_genAIProviderName' in client ? client._genAIProviderName : undefined;
  if (typeof named === 'string' && named !== 'anthropic') return named;
  if ('awsRegion' in client && !('workspaceId' in client)) return 'aws.bedrock';
  return 'region' in client && 'projectId' in client ? 'gcp.vertex_ai' : 'anthropic';
}

/** `content` is given only where the span may hold what was said. */
export function describeTurn(
  session: string,
  provider: string,
  { turn, end }: EventOf<'turn_end'>,
  content?: { prompt?: string },
): SpanBody {
  return {
    name: `invoke_agent ${AGENT}`,
    kind: 'internal',
    attributes: {
      ...operation('invoke_agent', session),
      ...spent(end),
      'gen_ai.agent.name': AGENT,
      'gen_ai.provider.name': provider,
      'gen_ai.request.model': end.model,
      'gen_ai.input.messages': content?.prompt && asMessages(content.prompt, { role: 'user' }),
      'gen_ai.output.messages': content && asMessages(end.text, { role: 'assistant', finish_reason: end.outcome }),
      'perdure.turn': turn,
      'perdure.outcome': end.outcome,
      'error.type': end.outcome === 'failed' ? end.failure.error : undefined,
    },
  };
}

export function describeRequest(
  session: string,
  provider: string,
  { model, outcome, spend }: Parameters<Telemetry['request']>[0],
): SpanBody {
  return {
    name: `chat ${model}`,
    kind: 'client',
    attributes: {
      ...operation('chat', session),
      ...spent(spend),
      'gen_ai.provider.name': provider,
      'gen_ai.request.model': model,
      ...(REPLIES.includes(outcome) ? { 'gen_ai.response.finish_reasons': [outcome] } : { 'error.type': outcome }),
    },
  };
}

export function describeCall(session: string, call: EventOf<'tool_end'>, content?: { input?: JsonObject }): SpanBody {
  return {
    name: `execute_tool ${call.tool}`,
    kind: 'internal',
    attributes: {
      ...operation('execute_tool', session),
      'gen_ai.tool.name': call.tool,
      'gen_ai.tool.call.id': call.callId,
      'gen_ai.tool.call.arguments': content?.input && JSON.stringify(content.input),
      'gen_ai.tool.call.result': content && call.preview,
      'error.type': call.outcome === 'done' ? undefined : call.outcome,
    },
  };
}

function operation(name: string, session: string): Attributes {
  return { 'gen_ai.operation.name': name, 'gen_ai.conversation.id': session };
}

function spent({ usage, costUsd }: Spend): Attributes {
  return {
    // The conventions count cached tokens as input, and the API does not.
    'gen_ai.usage.input_tokens': usage.inputTokens + usage.cacheReadTokens + usage.cacheWriteTokens,
    'gen_ai.usage.output_tokens': usage.outputTokens,
    'gen_ai.usage.cache_read.input_tokens': usage.cacheReadTokens,
    'gen_ai.usage.cache_write.input_tokens': usage.cacheWriteTokens,
    // The conventions' earlier name, which dashboards may still read.
    'gen_ai.usage.cache_creation.input_tokens': usage.cacheWriteTokens,
    'perdure.cost_usd': costUsd,
  };
}

function asMessages(text: string, fields: object): string {
  return JSON.stringify([{ ...fields, parts: [{ type: 'text', content: clip(text, LONGEST_TEXT) }] }]);
}
