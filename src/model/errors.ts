/** Sorts a failed request by what could mend it. Wording is unstable, so status, type and code come first. */
import { z } from 'zod';
import type { ModelError } from '../contract/outcomes.js';
import type { FailureCode } from '../contract/result.js';
import { clip, messageOf } from '../policy/text.js';
import type { ApiBlock, ApiMessage } from './messages.js';
import type { ApiRequest } from './request.js';

const lenient = <T extends z.ZodType>(schema: T): z.ZodCatch<z.ZodOptional<T>> => schema.optional().catch(undefined);

/** By shape rather than by class: an operator's own client may come from another copy of the SDK. */
const sdkError = z.object({
  status: lenient(z.number()),
  type: lenient(z.string()),
  errorCode: lenient(z.string()),
  apiMessage: lenient(z.string()),
  details: lenient(z.object({ paths: z.array(z.string()) })),
  headers: lenient(z.instanceof(Headers)),
});

type Facts = z.infer<typeof sdkError>;

/** An error event inside a 200 stream has a type but no status. */
const STATUS_OF_TYPE: Record<string, number> = {
  invalid_request_error: 400,
  authentication_error: 401,
  billing_error: 402,
  permission_error: 403,
  not_found_error: 404,
  request_too_large: 413,
  rate_limit_error: 429,
  overloaded_error: 529,
};

export function streamError(message: string): ModelError {
  return { type: 'transient', code: 'server_error', retry: true, message };
}

export function classifyError(error: unknown, request: ApiRequest): ModelError {
  const facts: Partial<Facts> = sdkError.safeParse(error).data ?? {};
  const status = facts.status ?? STATUS_OF_TYPE[facts.type ?? ''];
  const cause = error instanceof Error && error.cause ? ` (${rootCause(error)})` : '';
  const message = clip(facts.apiMessage ?? messageOf(error) + cause, 2000);
  const said = `${facts.errorCode ?? ''} ${message}`;
  const fatal = (code: FailureCode): ModelError => ({ type: 'fatal', code, message });

  if (status === undefined && /credential/i.test(`${error?.constructor?.name} ${message}`))
    return fatal('cloud_credential_error');
  if (status === 402 || /spend_limit|spend limit|usage limits|credit balance/i.test(said))
    return fatal('billing_error');
  if (/(account|organi[sz]ation).*(on hold|disabled|suspended)/i.test(said)) return fatal('account_on_hold');
  if (status === 401 || status === 403)
    return fatal(/oauth.*organi[sz]ation/i.test(said) ? 'oauth_org_not_allowed' : 'authentication_failed');
  if (status === 404) return { type: 'model_gone', message: `${request.body.model} was not found: ${message}` };
  if (status === 413) return { type: 'too_long', message };
  if (status !== undefined && status >= 400 && status < 500 && ![408, 409, 429].includes(status)) {
    return mendable(said, message, facts, request) ?? fatal('invalid_request');
  }
  const code =
    status === 429 ? 'rate_limit' : status === 529 || facts.type === 'overloaded_error' ? 'overloaded' : 'server_error';
  const retry = facts.headers?.get('x-should-retry') !== 'false';
  return { type: 'transient', code, retry, retryAfterMs: retryAfterMs(facts.headers), message };
}

/** The 400s that a changed request avoids. */
function mendable(said: string, message: string, facts: Partial<Facts>, { body }: ApiRequest): ModelError | undefined {
  const numbers = (pattern: RegExp): (number | undefined)[] =>
    pattern
      .exec(said.replace(/(?<=\d),(?=\d{3})/g, ''))
      ?.slice(1)
      .map((digits) => Number(digits) || undefined) ?? [];

  if (body.context_management && /context[_-]management|anthropic-beta|clear_tool_uses/i.test(said)) {
    return { type: 'clearing_refused', message };
  }
  if (
    /(prompt|input) is too long|context (size|limit|length|window)|context_length|_limit_exceeded/i.test(said) &&
    !/document_text/.test(said)
  ) {
    const [window, tokens] = numbers(/maximum context length is (\d+)\D*(\d+)?/);
    const [used = tokens, limit = window] = numbers(/(\d+)(?: tokens| \+ \d+)? > (\d+)/);
    const [requested = used, available = limit] = numbers(/\((\d+) tokens\)\D*\((\d+) tokens\)/);
    return { type: 'too_long', tokens: requested, window: available, message };
  }
  if (/signature|thinking.*cannot be modified|final block.*thinking/i.test(said))
    return { type: 'bad_block', block: 'thinking', message };
  if (/max_tokens/.test(said) && !/budget_tokens/.test(said)) {
    const [limit] = numbers(
      /(?:>|<=|at most|(?:less than or )?equal to|maximum(?: value)?(?: of| is)?|range.*\[\d+,) ?`?(\d+)/,
    );
    return { type: 'max_tokens_too_high', limit, message };
  }
  const media = mediaPaths(body.messages);
  if (media.length > 0 && /image|media|pdf|document/i.test(said)) {
    const named = (facts.details?.paths ?? [message]).map((path) => `${path.replace(/\.tool_result/g, '')}.`);
    const positions = media.flatMap((path, position) =>
      named.some((name) => name.includes(path) && /\D/.test(name.charAt(name.indexOf(path) + path.length)))
        ? [position]
        : [],
    );
    return { type: 'bad_block', block: 'media', positions: positions.length > 0 ? positions : undefined, message };
  }
  return undefined;
}

/** Where each image and document stands, in the API's notation. */
function mediaPaths(messages: ApiMessage[]): string[] {
  const within = (blocks: ApiBlock[], path: string): string[] =>
    blocks.flatMap((block, index) => {
      const here = `${path}.content.${index}`;
      if (block.type === 'image' || block.type === 'document') return [here];
      return block.type === 'tool_result' && Array.isArray(block.content) ? within(block.content, here) : [];
    });
  return messages.flatMap(({ content }, index) => within(content, `messages.${index}`));
}

function retryAfterMs(headers: Headers | undefined): number | undefined {
  const after = headers?.get('retry-after') ?? '';
  const delays = [
    Number.parseFloat(headers?.get('retry-after-ms') ?? ''),
    Number(after || Number.NaN) * 1000,
    Date.parse(after) - Date.now(),
  ];
  return delays.find((delay) => delay >= 0 && Number.isFinite(delay));
}

function rootCause(error: Error): string {
  return error.cause instanceof Error ? rootCause(error.cause) : error.message;
}
