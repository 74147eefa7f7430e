import { APIConnectionError, APIError } from '@anthropic-ai/sdk';
import { expect, test } from 'vitest';
import { classifyError } from '../../src/model/errors.js';
import type { ApiRequest } from '../../src/model/request.js';

const text = { type: 'text', text: 'Hi' };
const image = { type: 'image', source: {} };
const request: ApiRequest = {
  headers: {},
  body: {
    model: 'm',
    max_tokens: 100,
    tools: [{ name: 'Write', eager_input_streaming: true }, { type: 'web_search_20250305' }],
    messages: [
      { role: 'user', content: [text, image] },
      { role: 'assistant', content: [text, { type: 'tool_use', id: 'a', name: 'Read', input: {}, caller: {} }] },
      { role: 'user', content: [{ type: 'tool_result', content: [image] }] },
    ],
  },
};

const api = (status: number, message: string, details?: object): Error =>
  APIError.generate(status, { error: { message, details } }, undefined, new Headers());
const inStream = (type: string, message = 'No.'): Error =>
  new APIError(undefined, { error: { type, message } }, undefined, new Headers());
const bedrock = (status: number, message: string, type = ''): Error =>
  APIError.generate(status, { message }, undefined, new Headers(type ? { 'x-amzn-errortype': `${type}:uri` } : {}));

const INVALID = { type: 'fatal', code: 'invalid_request' };
const NO_SEARCH = { type: 'feature_refused', feature: 'web_search' };
const CLOUD = { type: 'fatal', code: 'cloud_credential_error' };
const GONE = { type: 'model_gone' };
const media = (positions?: number[]): object => ({
  type: 'bad_block',
  block: 'media',
  ...(positions && { positions }),
});

test.each<[Error, object]>([
  [api(400, 'Web search is not enabled for this organization.'), NO_SEARCH],
  [api(403, 'Your organization has disabled web search.'), NO_SEARCH],
  [api(400, "tools.1: Input tag 'web_search_20250305' does not match any of the expected tags"), NO_SEARCH],
  [api(400, "tools.0: Input tag 'x' does not match 'custom', 'web_search_20250305'"), INVALID],
  [api(400, 'tools.0.custom.eager_input_streaming: Extra inputs are not permitted'), { feature: 'eager_input' }],
  [api(400, 'messages.1.content.1.tool_use.caller: Extra inputs are not permitted'), { block: 'extras' }],
  [api(400, 'messages.1.content.0: Invalid `signature` in `thinking` block'), { block: 'thinking' }],

  [api(400, 'messages.1: `tool_use` ids were found without `tool_result` blocks immediately after: a'), INVALID],
  [api(400, 'Stop that immediately, and see the documentation at https://example.com/images'), INVALID],
  [api(400, 'tools.0.custom.input_schema.properties.image.max_tokens.signature: wrong'), INVALID],
  [api(400, 'messages.0.content.0: text that names an image must not be blank'), INVALID],
  [api(400, 'The request body is not a valid JSON document'), INVALID],
  [api(400, 'Unsupported Media Type'), INVALID],
  [api(400, 'Request blocked by policy: social media content'), INVALID],
  [api(400, 'Could not process PDF'), INVALID],
  [api(400, 'messages.0.content.10: Field required'), INVALID],
  [api(400, 'messages.0.content.1.image.source.base64: too large'), media([0])],
  [api(400, 'messages.2.content.0.tool_result.content.0.image: unreadable'), media([1])],
  [
    api(400, 'No.', { error_code: 'image_dimensions_too_large', paths: ['messages.2.content.0.content.0'] }),
    media([1]),
  ],
  [api(400, 'No.', { error_code: 'document_text_limit_exceeded' }), media()],
  [api(400, 'Could not process image'), media()],

  [api(400, 'prompt is too long: 210,000 tokens > 200,000 maximum'), { tokens: 210_000, window: 200_000 }],
  [api(400, 'request (9 tokens) exceeds the available context size (8 tokens)'), { tokens: 9, window: 8 }],
  [api(400, 'max_tokens: 100 > 64, which is the maximum'), { type: 'max_tokens_too_high', limit: 64 }],
  [api(413, 'Request exceeds the maximum size'), { type: 'too_long' }],
  [api(400, 'Your credit balance is too low'), { code: 'billing_error' }],
  [api(429, 'No.', { error_code: 'enforced_spend_limit_reached' }), { code: 'billing_error' }],
  [api(429, 'No.', { error_code: 'ramp_limit_exceeded' }), { code: 'rate_limit' }],
  [api(400, 'This organization has been disabled.'), { code: 'account_on_hold' }],
  [api(401, 'invalid x-api-key'), { code: 'authentication_failed' }],
  [api(404, 'model: m'), GONE],
  [inStream('overloaded_error'), { code: 'overloaded' }],
  [new APIConnectionError({}), { code: 'server_error', retry: true }],

  [inStream('validationException'), INVALID],
  [inStream('validationException', 'Input is too long for requested model.'), { type: 'too_long' }],
  [inStream('throttlingException', 'Too many tokens'), { type: 'transient', code: 'rate_limit' }],
  [inStream('serviceUnavailableException'), { code: 'overloaded' }],
  [inStream('modelStreamErrorException'), { code: 'server_error' }],
  [bedrock(400, 'The maximum tokens you requested exceeds the model limit of 64.'), { limit: 64 }],
  [bedrock(400, 'The provided model identifier is invalid.'), GONE],
  [bedrock(403, "You don't have access to the model with the specified model ID."), GONE],
  [bedrock(403, 'The security token included in the request is expired'), CLOUD],
  [bedrock(400, 'No.', 'ExpiredTokenException'), CLOUD],
  [new APIConnectionError({ message: 'Failed to resolve AWS credentials' }), CLOUD],
])('%s', (error, expected) => {
  expect(classifyError(error, request)).toMatchObject(expected);
});

test('nothing is repaired that the request does not hold', () => {
  const bare = { headers: {}, body: { model: 'm', max_tokens: 100, messages: [] } };
  for (const message of ['Web search is not enabled', 'eager_input_streaming', 'Bad image', 'Bad citations']) {
    expect(classifyError(api(400, message), bare)).toMatchObject(INVALID);
  }
});

test.each([
  ['Could not process image', media([0])],
  ['Could not process PDF', media([1])],
  ['The request body is not a valid JSON document', INVALID],
])('beside an image and a PDF, "%s" blames only what it names', (message, expected) => {
  const messages = [{ role: 'user' as const, content: [image, { type: 'document', source: {} }] }];
  expect(classifyError(api(400, message), { ...request, body: { ...request.body, messages } })).toMatchObject(expected);
});

const body = (status: number, whole: object): Error => APIError.generate(status, whole, undefined, new Headers());
const GEMINI = 'The input token count (1196265) exceeds the maximum number of tokens allowed (1048575).';
const MOST = "This model's maximum context length is";

// biome-ignore format: a row for each wording
test.each<[string, Error, number?, number?]>([
  ['the API', api(400, 'input length and `max_tokens` exceed context limit: 178959 + 64000 > 200000'), 178959, 200000],
  ['Vertex', api(413, 'prompt is too long: 9 tokens > 8 maximum'), 9, 8],
  ['llama.cpp', api(500, 'Context size has been exceeded.')],
  ['llama.cpp, in a stream', inStream('server_error', 'Context size has been exceeded.')],
  ['llama.cpp, with sizes', body(500, { error: { message: 'the request exceeds the available context size. try increasing the context size or enable context shift', type: 'exceed_context_size_error', n_prompt_tokens: 1407, n_ctx: 256 } }), 1407, 256],
  ['llama-cpp-python', api(500, 'Requested tokens (2285) exceed context window of 2048'), 2285, 2048],
  ['Gemini', api(400, GEMINI), 1196265, 1048575],
  ['Gemini, with no count', api(400, 'The input token count exceeds the maximum number of tokens allowed 1048576.'), undefined, 1048576],
  ['a server that counts input tokens', api(400, 'Too many input tokens. Max input tokens: 8192')],
  ['a server that names the prompt last', api(400, 'too many tokens: total number of tokens in the prompt cannot exceed 4081')],
  ['Gemini, in a list', body(400, [{ error: { code: 400, message: GEMINI, status: 'INVALID_ARGUMENT' } }]), 1196265, 1048575],
  ['vLLM', api(400, `${MOST} 6048 tokens. However, you requested 6616 tokens (568 in the messages, 6048 in the completion).`), 568, 6048],
  ['vLLM, on max_tokens', api(400, `'max_tokens' is too large: 16384. ${MOST} 32768 tokens and your request has 20000 input tokens (16384 > 32768 - 20000).`), 20000, 32768],
  ['vLLM, with a lower bound', api(500, `${MOST} 32768 tokens. However, you requested 16384 output tokens and your prompt contains at least 16385 input tokens`), undefined, 32768],
  ["vLLM's engine", api(400, 'The decoder prompt (length 5000) is longer than the maximum model length of 4096.'), 5000, 4096],
  ['an early vLLM', api(400, 'Input prompt (2664 tokens) is too long and exceeds limit of 2048'), 2664, 2048],
  ['LiteLLM', api(500, 'litellm.ContextWindowExceededError: the provider refused the request')],
  ['LiteLLM, before SGLang', api(503, "litellm.ServiceUnavailableError: Requested token count exceeds the model's maximum context length of 131072 tokens."), undefined, 131072],
  ['Ollama', body(400, { error: 'prompt too long; exceeded max context length by 100918 tokens' })],
  ['OpenAI', api(400, `${MOST} 16385 tokens. However, your messages resulted in 26620 tokens.`), 26620, 16385],
  ['OpenAI, by its code', api(502, 'No.', { error_code: 'context_length_exceeded' })],
  ['OpenRouter', api(400, "This endpoint's maximum context length is 204800 tokens. However, you requested about 260000 tokens (195000 of text input, 1000 of tool input, 64000 in the output)."), 196000, 204800],
  ["OpenRouter, for its provider", body(400, { error: { message: 'Provider returned error', metadata: { raw: GEMINI } } }), 1196265, 1048575],
  ['a provider of it', api(400, 'Input length 131393 exceeds the maximum allowed input length of 131040 tokens.'), 131393, 131040],
  ['xAI', api(400, "This model's maximum prompt length is 131072 but the request contains 537812 tokens"), 537812, 131072],
  ['Groq', api(400, 'Please reduce the length of the messages or completion.')],
  ['Copilot', api(400, 'prompt token count of 240000 exceeds the limit of 200000'), 240000, 200000],
  ['Kimi', api(400, 'Your request exceeded model token limit: 131072 (requested: 200000)'), 200000, 131072],
  ['Mistral', api(400, 'Prompt contains 200000 tokens, too large for model with 131072 maximum context length'), 200000, 131072],
  ['Together', api(400, "The input (516368 tokens) is longer than the model's context length (262144 tokens)."), 516368, 262144],
  ['LM Studio', api(500, 'The number of tokens to keep from the initial prompt is greater than the context length')],
  ['MiniMax', api(422, 'invalid params, context window exceeds limit')],
  ['Z.ai', api(400, 'Prompt exceeds max length')],
  ['DashScope', api(400, 'Range of input length should be [1, 129024]'), undefined, 129024],
])('a full window is known in the words of %s', (_who, error, tokens, window) => {
  expect(classifyError(error, request)).toEqual({ type: 'too_long', tokens, window, message: expect.any(String) });
});

test.each([
  bedrock(429, 'Too many tokens, please wait before trying again.'),
  api(429, 'Input tokens exceed the limit of 40000'),
  api(500, 'litellm.RateLimitError: input tokens exceed the limit of 40,000'),
  api(503, 'Input token count exceeds the maximum of 250000 per minute'),
  api(504, 'context deadline exceeded'),
  api(500, 'failed to allocate memory for a context size of 131072'),
  api(502, 'upstream response exceeds the limit of 1048576'),
])('%s is no full window, and is tried again', (error) => {
  expect(classifyError(error, request)).toMatchObject({ type: 'transient', retry: true });
});
