import { expect, test } from 'vitest';
import type { JsonObject } from '../../src/contract/blocks.js';
import { sourcesOf } from '../../src/conversation/sources.js';
import type { ModelClient } from '../../src/model/client.js';
import { toMessages } from '../../src/model/messages.js';
import { type Asked, type Reply, readReply } from '../../src/model/reply.js';
import { requestTokens, type Streamed, streamReply } from '../../src/model/stream.js';
import { noteFor } from '../../src/policy/prompts.js';

interface Block {
  start: JsonObject;
  deltas?: JsonObject[];
  open?: true;
}

const ASKED: Asked = { maxTokens: 100, window: 10_000, protocol: 'native', key: 'k', takenIds: new Set() };
const RETRY = { silenceSeconds: 60, stallSeconds: 60 } as Parameters<typeof streamReply>[2];

const text = (text: string): Block => ({ start: { type: 'text', text: '' }, deltas: [{ type: 'text_delta', text }] });
const call = (partial_json: string, fields = {}): Block => ({
  start: { type: 'tool_use', id: 'a', name: 'Bash', input: {}, ...fields },
  deltas: [{ type: 'input_json_delta', partial_json }],
});
const search = call('{"query":"q"}', { type: 'server_tool_use', id: 's', name: 'web_search' });
const found: Block = { start: { type: 'web_search_tool_result', tool_use_id: 's', content: [] } };
const citation = { type: 'web_search_result_location', url: 'https://a.test', title: 'A', cited_text: 'So.' };
const cited: Block = {
  start: { type: 'text', text: '', citations: [] },
  deltas: [
    { type: 'citations_delta', citation },
    { type: 'text_delta', text: 'So.' },
  ],
};

function stream(blocks: Block[], stop_reason: string, usage: object = {}): Promise<Streamed> {
  const events = [
    { type: 'message_start', message: { usage: { input_tokens: 50 } } },
    ...blocks.flatMap(({ start, deltas = [], open }, index) => [
      { type: 'content_block_start', index, content_block: start },
      ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
      ...(open ? [] : [{ type: 'content_block_stop', index }]),
    ]),
    { type: 'message_delta', delta: { stop_reason }, usage: { output_tokens: 10, ...usage } },
  ];
  const client = { messages: { create: async () => events } } as unknown as ModelClient;
  const request = { headers: {}, body: { model: 'm', max_tokens: 100, messages: [] } };
  return streamReply(client, request, RETRY, { signal: new AbortController().signal });
}

function summary({ end, content }: Reply): string {
  const calls = content.flatMap((block) => (block.type === 'tool_use' ? (block.malformed ? 'bad' : 'good') : []));
  return [end, ...calls].join(' ');
}

test.each<[string, Block[], string, string, object?]>([
  ['text', [text('Hi')], 'end_turn', 'answer'],
  ['blank text', [text(' ')], 'end_turn', 'empty'],
  ['a reply off its schema', [text('So'), call('{}')], 'schema_enforcement_failed', 'off_schema'],
  ['a refusal', [text('No'), call('{}')], 'refusal', 'refusal'],
  ['an open search', [search], 'pause_turn', 'paused'],
  ['a call with no input', [call('')], 'tool_use', 'calls good'],
  ['a call under the wrong stop reason', [call('{}')], 'end_turn', 'calls good'],
  ['malformed JSON', [call('{}'), call('{"a": b}')], 'tool_use', 'calls good bad'],
  ['malformed JSON under the wrong stop reason', [call('{"a": b}')], 'end_turn', 'calls bad'],
  ['a missing brace', [call('{"a": 1')], 'tool_use', 'calls bad'],
  ['input that is no object', [call('[1]')], 'tool_use', 'calls bad'],
  ['a cut', [call('{}'), call('{"a": 1')], 'max_tokens', 'cut_call'],
  ['a cut that is called an ending', [call('{}'), call('{"a": 1')], 'end_turn', 'cut_call'],
  ['a cut that only the count shows', [call('{"a": 1')], 'tool_use', 'cut_call', { output_tokens: 100 }],
  ['a call that is never closed', [{ ...call('{"a'), open: true }], 'tool_use', 'cut_call'],
  ['cut text', [text('Hi')], 'length', 'cut_text'],
  ['cut thinking', [{ start: { type: 'thinking', thinking: 'Hm' } }], 'max_tokens', 'cut_thinking'],
])('%s', async (_, blocks, stop, expected, usage) => {
  expect(summary(readReply(await stream(blocks, stop, usage), ASKED))).toBe(expected);
});

test.each([
  ['{"name": "Bash", "arguments": {}}', 'calls good'],
  ['{"name": "Bash", "arguments": {a}}', 'calls bad'],
  ['{"name": "Bash", "arguments": "{a"}', 'calls bad'],
  ['{"name": "Bash", "arguments": {}</function_call>', 'calls bad'],
  ['{"name": "Bash", "arguments": {', 'cut_call'],
])('the text protocol reads %s', async (json, expected) => {
  const streamed = await stream([text(`<function_call>${json}`)], 'end_turn');
  expect(summary(readReply(streamed, { ...ASKED, protocol: 'text' }))).toBe(expected);
});

test('what the API sent goes back as it came', async () => {
  const memo = { start: { type: 'memo', body: '' }, deltas: ['a', 'b'].map((body) => ({ type: 'memo_delta', body })) };
  const mood = { start: { type: 'text', text: 'Hm', mood: 1 }, deltas: [{ type: 'progress_delta', percent: 5 }] };
  const remote = call('{"a":1}', { type: 'mcp_tool_use', id: 'm' });
  const blocks = [search, found, cited, memo, mood, remote, call('{}', { caller: { type: 'direct' } })];
  const { end, content } = readReply(await stream(blocks, 'tool_use'), ASKED);
  const items = [noteFor('person', 1, 'Go'), { kind: 'reply' as const, step: 1, model: 'm', end, content }];

  expect(toMessages(JSON.parse(JSON.stringify(items)), 'native')[1]?.content).toEqual([
    { ...search.start, input: { query: 'q' } },
    found.start,
    { type: 'text', text: 'So.', citations: [citation] },
    { type: 'memo', body: 'ab' },
    mood.start,
    { ...remote.start, input: { a: 1 } },
    { type: 'tool_use', id: 'a', name: 'Bash', input: {}, caller: { type: 'direct' } },
  ]);
});

test('usage that sums several passes is not the size of the request, and fills no window', async () => {
  const streamed = await stream([search, found, cited], 'max_tokens', { input_tokens: 40_000 });
  const { hitWindow, content } = readReply(streamed, ASKED);
  expect([streamed.usage.inputTokens, requestTokens(streamed), hitWindow]).toEqual([40_000, 50, false]);
  expect(sourcesOf(content, String).sources).toEqual([{ url: 'https://a.test', title: 'A', citedText: 'So.' }]);
  expect(requestTokens(await stream([text('Hi')], 'end_turn', { input_tokens: 60 }))).toBe(60);
});

test('sources are listed once each, within bounds, whatever the citations hold', () => {
  const of = (citations: unknown[]): ReturnType<typeof sourcesOf> =>
    sourcesOf([{ type: 'text', text: '', extra: { citations } }], String);
  const pages = (length: number): object[] => Array.from({ length: 60 }, (_, n) => ({ url: `${n}`.padEnd(length) }));
  expect(of([citation, citation, null, { url: 5 }, { document_title: 'Doc' }]).sources).toHaveLength(2);
  expect(of(pages(10)).leftOut).toBe(10);
  expect(JSON.stringify(of(pages(2000)).sources).length).toBeLessThan(32_000);
});
