/** What a thrown error says, in one shape for the API, cloud platforms and compatible servers. */
import { z } from 'zod';
import { clip, messageOf } from '../policy/text.js';

export interface ErrorFacts {
  /** Undefined if no endpoint answered. */
  status?: number;
  /** In lower case, and without the `Exception` that ends AWS's names. */
  type: string;
  code: string;
  message: string;
  /** The code and the message, without the addresses in it: a link to a page about images blames no image. */
  words: string;
  /** The parts of the request that are blamed, such as `messages.2.content.0`. */
  paths: string[];
  headers?: Headers;
}

const lenient = <T extends z.ZodType>(schema: T): z.ZodCatch<z.ZodOptional<T>> => schema.optional().catch(undefined);

/** By shape rather than by class: an operator's own client may come from another copy of the SDK. */
const sdkError = z.object({
  name: lenient(z.string()),
  status: lenient(z.number()),
  type: lenient(z.string()),
  errorCode: lenient(z.string()),
  apiMessage: lenient(z.string()),
  /** The body, which on Bedrock is only a message. */
  error: lenient(z.object({ message: z.string() })),
  details: lenient(z.object({ paths: z.array(z.string()) })),
  headers: lenient(z.instanceof(Headers)),
});

/** What a compatible server puts beside its message: OpenRouter its provider's own error, and llama.cpp the sizes. */
const besideMessage = z.object({
  error: z.object({
    error: z.object({
      metadata: lenient(z.object({ raw: z.string() })),
      n_prompt_tokens: lenient(z.number()),
      n_ctx: lenient(z.number()),
    }),
  }),
});

/** An error event inside a 200 stream has a type but no status. */
const STATUS_OF_TYPE = new Map([
  ['invalid_request_error', 400],
  ['authentication_error', 401],
  ['billing_error', 402],
  ['permission_error', 403],
  ['not_found_error', 404],
  ['request_too_large', 413],
  ['rate_limit_error', 429],
  ['api_error', 500],
  ['overloaded_error', 529],
  ['validation', 400],
  ['accessdenied', 403],
  ['resourcenotfound', 404],
  ['throttling', 429],
  ['servicequotaexceeded', 429],
  ['modelnotready', 429],
  ['serviceunavailable', 503],
]);

export function factsOf(thrown: unknown): ErrorFacts {
  const error = sdkError.safeParse(thrown).data ?? {};
  const { headers, errorCode: code = '' } = error;
  const named = headers?.get('x-amzn-errortype')?.split(':')[0] ?? error.type ?? error.name ?? '';
  const type = named.toLowerCase().replace(/exception$/, '');
  const cause = thrown instanceof Error && thrown.cause ? ` (${rootCause(thrown)})` : '';
  const { metadata, n_prompt_tokens, n_ctx } = besideMessage.safeParse(thrown).data?.error.error ?? {};
  const sizes = n_ctx && JSON.stringify({ n_prompt_tokens, n_ctx });
  const said = error.apiMessage ?? error.error?.message ?? messageOf(thrown) + cause;
  const message = clip([said, metadata?.raw, sizes].filter(Boolean).join(' '), 2000);
  const words = `${code} ${message.replace(/\bhttps?:\/\/\S+/g, '')}`;
  const paths = error.details?.paths ?? words.match(/\b(?:messages|tools|system)\.\d+(?:\.\w+)*/g) ?? [];
  return { status: error.status ?? STATUS_OF_TYPE.get(type), type, code, message, words, paths, headers };
}

function rootCause(error: Error): string {
  return error.cause instanceof Error ? rootCause(error.cause) : error.message;
}
