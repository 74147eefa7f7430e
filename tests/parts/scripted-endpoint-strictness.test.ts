import { expect, test } from 'vitest';
import { assistant, CACHED, call, connect, HAIKU_4_5, result, text, tool, user } from '../support/scripted-client.js';

const after = (...messages: object[]) => ({ messages: [user('Hi'), ...messages] });
const answered = (...blocks: unknown[]) => after(assistant(call('a')), user(...blocks));
const saying = (...blocks: unknown[]) => ({ messages: [user(...blocks)] });
const budget = (budget_tokens: number) => ({ model: HAIKU_4_5, thinking: { type: 'enabled', budget_tokens } });
const schema = (input_schema: object) => ({ tools: [tool('a', { input_schema })] });
const properties = (properties: object) => schema({ type: 'object', properties });
const system = { role: 'system', content: 'Be brief' };
const search = { type: 'server_tool_use', id: 'srv', name: 'web_search', input: { query: 'x' } };
const found = { type: 'web_search_tool_result', tool_use_id: 'srv', content: [] };

const media = (type: string, media_type: string, bytes: Buffer) => ({
  type,
  source: { type: 'base64', media_type, data: bytes.toString('base64') },
});
const image = (format: string, hex: string) => media('image', `image/${format}`, Buffer.from(hex, 'hex'));
const pdf = (body: string) => media('document', 'application/pdf', Buffer.from(`%PDF-1.4 ${body}`));
const png = (width: number, padding = 0) =>
  image('png', `89504e470d0a1a0a0000000d49484452${width.toString(16).padStart(8, '0')}000002ee${'00'.repeat(padding)}`);

test.each<[string, object]>([
  ['temperature: Extra inputs are not permitted', { temperature: 1 }],
  ['text.colour: Extra inputs are not permitted', saying(text('Hi', { colour: 'red' }))],
  ['context_management: Extra inputs are not permitted', { context_management: { edits: [] } }],
  ['max_tokens: Input should be a valid integer', { max_tokens: 1.5 }],
  ['no low surrogate in string', saying('😀'.slice(0, 1))],
  ['does not support the effort parameter', { model: HAIKU_4_5, output_config: { effort: 'low' } }],
  ['"nullable" is not supported', { model: 'claude-opus-5-6', ...properties({ a: { nullable: true } }) }],
  ["effort level 'xhigh'", { model: 'claude-opus-4-6', output_config: { effort: 'xhigh' } }],
  ['"tool" and "any" are not supported', { tools: [tool('a')], tool_choice: { type: 'any' } }],
  ['"thinking.type.enabled" is not supported', { thinking: budget(1024).thinking }],
  ['adaptive thinking is not supported', { model: HAIKU_4_5, thinking: { type: 'adaptive' } }],
  ['To turn thinking off on this model', { thinking: { type: 'disabled' } }],
  ["at effort 'max'", { thinking: { type: 'between_tools' }, output_config: { effort: 'max' } }],
  ['greater than or equal to 1024', budget(1023)],
  ['must be greater than `thinking.budget_tokens`', budget(2000)],
  ['does not support assistant message prefill', after(assistant('Well'))],
  ['does not support assistant message prefill', { ...budget(1024), ...after(assistant('Well')) }],
  ['cannot end with trailing whitespace', { model: HAIKU_4_5, ...after(assistant('Well ')) }],
  ['cannot be `thinking`', after(assistant({ type: 'thinking', thinking: '', signature: 'x' }), user('Go'))],
  ['found without `tool_result` blocks immediately after: a', answered('Go')],
  ['found without `tool_result` blocks immediately after: a', answered('Text first', result('a'))],
  ['unexpected `tool_use_id` found in `tool_result` blocks: b', answered(result('a'), result('b'))],
  ['must have a single result', answered(result('a'), result('a'))],
  ['ids must be unique', after(assistant(call('a'), call('a')), user(result('a')))],
  ['tool_use.id: String should match pattern', after(assistant(call('a.1')), user(result('a.1')))],
  ['input: Input should be an object', after(assistant(call('a', [])), user(result('a')))],
  ['without a corresponding `web_search_tool_result`', after(assistant(search), user('Go'))],
  ['found in `web_search_tool_result` blocks', after(assistant(found), user('Go'))],
  ['name: String should match pattern', { tools: [tool('a b')] }],
  ['Tool names must be unique', { tools: [tool('a'), tool('a')] }],
  ['oneOf, allOf, or anyOf', { tools: [tool('a', { input_schema: { type: 'object', anyOf: [] } })] }],
  ['input_schema.type: Field required', schema({})],
  ['Property keys should match pattern', properties({ 'filter[name]': {} })],
  ['Property keys should match pattern', properties({ ['a'.repeat(65)]: {} })],
  ['draft 2020-12', properties({ a: { type: 'text' } })],
  ['draft 2020-12', properties({ a: { required: true } })],
  ['draft 2020-12', properties({ a: { items: [{}] } })],
  ['draft 2020-12', properties({ a: { minimum: 0, exclusiveMinimum: true } })],
  ['cannot be empty if `is_error`', answered(result('a', '', { is_error: true }))],
  ['must be type `text` if `is_error`', answered(result('a', [png(1)], { is_error: true }))],
  ['text content blocks must be non-empty', answered(result('a', [text('')]))],
  ['must contain non-whitespace text', saying(' \n')],
  ['user messages must have non-empty content', saying()],
  ['all messages must have non-empty content', after(assistant(), user('Go'))],
  ['`document` blocks are not permitted in assistant', after(assistant(pdf('')), user('Go'))],
  ['`citations` are not permitted', saying(text('Hi', { citations: [{}] }))],
  ["role 'system' is not supported", { model: HAIKU_4_5, ...after(system) }],
  ["role 'system' must follow a user message", after(system, user('Go'))],
  ['cache_control may be provided. Found 5.', { ...CACHED, ...saying(...Array(4).fill(text('a', CACHED)), 'b') }],
  ['must not come after', saying(text('a', CACHED), text('b', { cache_control: { type: 'ephemeral', ttl: '1h' } }))],
  ['cache_control cannot be set for empty text', saying(text('', CACHED))],
  ['8000 pixels', saying(png(8001))],
  ['8000 pixels', saying(image('gif', '474946383961411f0100'))],
  ['8000 pixels', saying(image('jpeg', 'ffd8ffe000040000ffc000110800011f41'))],
  ['8000 pixels', saying(image('webp', '524946460000000057454250565038580a00000000000000401f00000000'))],
  ['Could not process image', saying(image('jpeg', 'ffd8ff'))],
  ['does not match the provided media type', saying(image('png', '47494638396101000100'))],
  ['exceeds 10 MB', saying(png(1, 8_000_000))],
  ['password protected', saying(pdf('/Encrypt 5 0 R'))],
  ['Found 101', { model: HAIKU_4_5, ...saying(pdf('/Type /Page '.repeat(101))) }],
])('refuses with: %s', async (message, fields) => {
  const { ask, endpoint } = await connect();
  await expect(ask(fields)).rejects.toMatchObject({ status: 400, type: 'invalid_request_error' });
  expect(endpoint.rejections).toEqual([expect.stringContaining(message)]);
});

test.each<[string, object]>([
  ['results in adjacent user messages', after(assistant(call('a'), call('b')), user(result('b')), user(result('a')))],
  ['odd keys and keywords below the top', properties({ type: { properties: { 'a[b]': true }, nullable: true } })],
  ['a paused turn', after(assistant('Searching ', search))],
  ['a resumed turn', after(assistant(search), assistant(found, 'Found'), user('Thanks'))],
  ['a server call that waits for a client call', after(assistant(search, call('a')), user(result('a')))],
  ['prefill on an older model', { model: HAIKU_4_5, ...after(assistant('Well')) }],
  ['a system message after a user turn', after(system)],
  ['a server tool', { tools: [{ type: 'web_search_20250305', name: 'web_search' }] }],
  ['the spelling of a surrogate as plain text', saying('\\ud83d')],
  ['a wide image among 20', saying(png(2200), ...Array(19).fill(png(10)))],
])('accepts %s', async (_, fields) => {
  const { ask } = await connect();
  expect((await ask(fields)).stop_reason).toBe('end_turn');
});

test('names the wide images once a request holds more than 20', async () => {
  const { ask } = await connect();
  await expect(ask(answered(result('a', [png(2200)]), ...Array(20).fill(png(10))))).rejects.toMatchObject({
    errorCode: 'image_dimensions_too_large',
    details: { paths: ['messages.2.content.0.content.0'] },
  });
});

test('counts an image by its pixels, whatever its size in bytes', async () => {
  const { ask } = await connect();
  expect((await ask(saying(png(300, 100_000)))).usage.input_tokens).toBe(300);
});
