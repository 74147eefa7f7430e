import { expect, test, vi } from 'vitest';
import type { ModelClient } from '../../src/model/client.js';
import { streamReply } from '../../src/model/stream.js';
import { assistant, connect, tokens, tool, user } from '../support/scripted-client.js';

const page = { url: 'https://a.test', title: 'A', text: tokens(300) };

test('searches pause and resume, are cited, and bill every pass over the context', async () => {
  const { ask, endpoint } = await connect([
    { searches: [{ query: 'a', results: [page] }, { query: 'b', results: [page] }, { query: 'c' }] },
    { searches: [{ query: 'c', results: [page] }], text: 'So.', citations: [page] },
  ]);
  const paused = await ask();
  const { content } = await ask({ messages: [user('Hi'), assistant(...paused.content)] });

  expect(paused).toMatchObject({ stop_reason: 'pause_turn', usage: { server_tool_use: { web_search_requests: 2 } } });
  expect(paused.usage.input_tokens).toBeGreaterThan(3 * 400);
  expect(content).toMatchObject([{ tool_use_id: paused.content.at(-1).id }, { citations: [{ url: page.url }] }]);
  expect(endpoint.rejections).toEqual([]);
});

test('it takes back unknown blocks and fields only once it has sent them', async () => {
  const blocks = [{ type: 'memo' }, { type: 'text', text: 'Hi', mood: 1 }];
  const { ask } = await connect(() => ({ blocks }));
  const messages = [user('Hi'), assistant(...blocks), user('Go')];
  await expect(ask({ messages })).rejects.toThrow('is not a block type');
  await ask();
  expect((await ask({ messages })).content).toMatchObject(blocks);
});

test('input is held back unless the tool asks for it eagerly', async () => {
  const { client, body } = await connect(() => ({ calls: [{ name: 'a', input: '{x' }], stream: { bufferMs: 1e9 } }));
  const seenFirst = async (fields: object): Promise<string | undefined> => {
    const response = await client.messages.create(body({ stream: true, tools: [tool('a', fields)] })).asResponse();
    let text = '';
    for await (const bytes of response.body) {
      text += Buffer.from(bytes);
      const seen = /ping|input_json_delta/.exec(text);
      if (seen) return seen[0];
    }
  };
  expect(await seenFirst({})).toBe('ping');
  expect(await seenFirst({ eager_input_streaming: true })).toBe('input_json_delta');
});

test.each([
  [{ eager_input_streaming: true }, 'The stream held only pings for 5 s.'],
  [{}, 'The stream held only pings for 80 s.'],
])('the watchdog gives a call with %j the time that it may need', async (fields, message) => {
  vi.useFakeTimers();
  async function* create(_: unknown, { signal }: { signal: AbortSignal }): AsyncIterable<object> {
    yield { type: 'content_block_start', index: 0, content_block: { type: 'tool_use' } };
    await new Promise((resolve) => signal.addEventListener('abort', resolve));
  }
  const client = { messages: { create } } as unknown as ModelClient;
  const request = { headers: {}, body: { model: 'm', max_tokens: 2000, messages: [], tools: [tool('a', fields)] } };
  const retry = { silenceSeconds: 5, stallSeconds: 5 } as Parameters<typeof streamReply>[2];
  const reply = streamReply(client, request, retry, { signal: new AbortController().signal });
  await vi.advanceTimersByTimeAsync(100_000).finally(() => vi.useRealTimers());
  expect((await reply).error?.message).toBe(message);
});
