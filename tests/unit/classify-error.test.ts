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
