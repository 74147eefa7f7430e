import Anthropic from '@anthropic-ai/sdk';
import { describe, expect, test } from 'vitest';
import type { ScriptedRequest } from '../../src/testing/index.js';
import { assistant, call, connect, HAIKU_4_5, result, SONNET, tokens, user } from '../support/scripted-client.js';

const SUMMARIZED = { thinking: { type: 'adaptive', display: 'summarized' } };
const write = { name: 'Write', input: { path: 'a.txt', content: tokens(100) } };

describe('scripts', () => {
  test('a reply is the same streamed or not, and each call has an id of its own', async () => {
    const { ask, client, body } = await connect(() => ({ thinking: 'Hm', text: 'On it 👍', calls: [write, write] }));
    const replies = [await ask(SUMMARIZED), await client.messages.create(body(SUMMARIZED))];
    const use = { type: 'tool_use', ...write };
    for (const reply of replies) {
      expect(reply).toMatchObject({
        stop_reason: 'tool_use',
        content: [{ thinking: 'Hm' }, { text: 'On it 👍' }, use, use],
      });
    }
    expect(new Set(replies.flatMap((reply) => reply.content.slice(2).map(({ id }: any) => id))).size).toBe(4);
  });

  test('an array gives one reply to each valid request, and says when it has run out', async () => {
    const { ask, endpoint } = await connect(['one', 'two']);
    expect((await ask()).content[0].text).toBe('one');
    await expect(ask({ messages: [] })).rejects.toThrow('at least one message');
    expect((await ask()).content[0].text).toBe('two');
    await expect(ask()).rejects.toThrow('The script has run out');
    expect(endpoint.requests.map(({ status }) => status)).toEqual([200, 400, 200, 400]);
    expect(endpoint.rejections).toHaveLength(2);
  });

  test('a function is told where the conversation stands', async () => {
    let seen: ScriptedRequest | undefined;
    const { ask } = await connect((request) => {
      seen = request;
      return 'ok';
    });
    const messages = [
      user('Task'),
      assistant(call('a', { n: 1 })),
      user(result('a', 'Boom', { is_error: true }), 'Go'),
    ];
    await ask({ messages });
    expect(seen).toMatchObject({ model: SONNET, maxTokens: 2000, index: 0, step: 1, lastText: 'Go', inputTokens: 5 });
    expect(seen?.results).toEqual([{ id: 'a', text: 'Boom', isError: true }]);
    expect(seen?.text).toBe('Task\n{"n":1}\nBoom\nGo');
  });

  test.each([
    [() => Promise.reject(new Error('No such step')), 'The script threw: No such step'],
    [() => undefined, 'neither a string nor an object'],
    [() => ({ calls: 3 }), 'could not handle this request'],
  ])('a faulty script is a listed 400 (%#)', async (script: any, message) => {
    const { ask, endpoint } = await connect(script);
    await expect(ask()).rejects.toMatchObject({ status: 400 });
    expect(endpoint.rejections).toEqual([expect.stringContaining(message)]);
  });

  test('a request that the script holds open is on record, and does not hold up closing', async () => {
    const { watch, endpoint } = await connect(() => new Promise(() => {}));
    const watching = watch();
    await expect.poll(() => endpoint.requests).toHaveLength(1);
    expect(endpoint.requests[0]?.status).toBeUndefined();
    await endpoint.close();
    expect((await watching).error).toBeInstanceOf(Anthropic.APIConnectionError);
  });

  test('totals are kept when requests are not, and scripted usage replaces the real figures', async () => {
    const { ask, endpoint } = await connect([tokens(7), { usage: { input_tokens: 900 } }], { keepRequests: false });
    await ask();
    await ask({ messages: [user(tokens(600))], cache_control: { type: 'ephemeral' } });
    expect(endpoint.requests).toEqual([]);
    expect(endpoint.totals).toMatchObject({
      requests: 2,
      input_tokens: 901,
      cache_creation_input_tokens: 0,
      output_tokens: 7,
    });
  });

  test('a reply of megabytes arrives whole, in few events', async () => {
    const { watch } = await connect([tokens(750_000)], { models: { [SONNET]: { maxOutput: 800_000 } } });
    const { events } = await watch({ max_tokens: 800_000 });
    expect(events.map((event) => event.delta?.text ?? '').join('')).toHaveLength(3_000_000);
    expect(events.length).toBeLessThan(60);
  });
});

describe('limits', () => {
  test.each([
    [{ text: tokens(50) }, { max_tokens: 10 }, tokens(10)],
    [{ text: tokens(50), cutAfter: 3 }, {}, tokens(3)],
    [{ text: '你好😀😀😀' }, { max_tokens: 3 }, '你好😀'],
  ])('text is cut at the limit (%#)', async (reply, fields, text) => {
    const { ask } = await connect([reply]);
    expect(await ask(fields)).toMatchObject({ stop_reason: 'max_tokens', content: [{ text }] });
  });

  test('a cut call has half its JSON and no closing event', async () => {
    const { watch } = await connect([{ calls: [write, write], cutAfter: 8 }]);
    const { events } = await watch();
    expect(events.map((event) => event.delta?.partial_json ?? '').join('')).toBe('{"path":"a.txt","content":"abcda');
    expect(events.map(({ type }) => type)).not.toContain('content_block_stop');
    expect(events.at(-2)).toMatchObject({ delta: { stop_reason: 'max_tokens' }, usage: { output_tokens: 8 } });
  });

  test('cut thinking has no signature', async () => {
    const { ask } = await connect([{ thinking: tokens(50), text: 'Never sent', cutAfter: 2 }]);
    expect((await ask(SUMMARIZED)).content).toEqual([{ type: 'thinking', thinking: tokens(2), signature: '' }]);
  });

  test('the window cuts output and refuses input, and neither limit counts as a rejection', async () => {
    const { ask, endpoint } = await connect(() => tokens(50), { models: { small: { window: 100, maxOutput: 2000 } } });
    expect(await ask({ model: 'small', messages: [user(tokens(90))] })).toMatchObject({
      stop_reason: 'model_context_window_exceeded',
      content: [{ text: tokens(10) }],
    });
    await expect(ask({ model: 'small', messages: [user(tokens(101))] })).rejects.toThrow(
      'prompt is too long: 101 tokens > 100 maximum',
    );
    await expect(ask({ model: 'small', max_tokens: 2001 })).rejects.toThrow('max_tokens: 2001 > 2000');
    expect(endpoint.rejections).toEqual([]);
  });

  test('a forced stop reason is reported in any spelling', async () => {
    const { ask } = await connect([{ text: 'Whole', stopReason: 'length' }]);
    expect((await ask()).stop_reason).toBe('length');
  });
});

describe('failures', () => {
  test('a scripted error reaches the SDK with its type, code and headers', async () => {
    const error = { status: 429, code: 'ramp_limit_exceeded', message: 'Slow down', headers: { 'retry-after': '7' } };
    const { watch } = await connect([{ error }, { error: { status: 413, body: '<h1>Too large</h1>' } }]);
    const limited = (await watch()).error;
    expect(limited).toMatchObject({ type: 'rate_limit_error', errorCode: error.code, apiMessage: 'Slow down' });
    expect(limited.headers.get('retry-after')).toBe('7');
    expect((await watch()).error).toMatchObject({ status: 413, message: expect.stringContaining('<h1>') });
  });

  test.each([
    ['close', 'content_block_delta', undefined],
    ['no_message_stop', 'message_delta', undefined],
    ['overloaded', 'content_block_delta', expect.objectContaining({ type: 'overloaded_error', status: undefined })],
    ['drop', 'content_block_delta', expect.any(Anthropic.APIConnectionError)],
  ] as const)('the fault %s ends a stream after %s', async (fault, last, expected) => {
    const { watch } = await connect([{ text: 'Half way', stream: { fault } }]);
    const { events, error } = await watch();
    expect(events[2].delta.text).toBe('Half');
    expect(events.at(-1).type).toBe(last);
    expect(error).toEqual(expected);
  });

  test('a hanging stream stays silent until the client gives up', async () => {
    const { watch } = await connect([{ text: 'Half way', stream: { fault: 'hang' } }]);
    expect((await watch({}, { streamIdleTimeout: 100 })).error).toBeInstanceOf(Anthropic.APIConnectionTimeoutError);
  });

  test('a pinging stream sends nothing else after the chosen event', async () => {
    const stream = { fault: 'pings', afterEvents: 4, chunk: 1, delayMs: 1 } as const;
    const { client, body } = await connect([{ text: 'Half way', stream }]);
    const response = await client.messages.create(body({ stream: true })).asResponse();
    let seen = '';
    for await (const bytes of response.body as any) {
      seen += Buffer.from(bytes);
      if (seen.split('event: ping').length > 3) break;
    }
    expect(seen.match(/"text":"."/g)).toEqual(['"text":"H"', '"text":"a"']);
  });

  test('a request with no key is a 401', async () => {
    const { endpoint, body } = await connect();
    const response = await fetch(`${endpoint.url}/v1/messages`, { method: 'POST', body: JSON.stringify(body()) });
    expect(response.status).toBe(401);
  });
});

describe('models', () => {
  test('the Models API describes built-in and added models, and others are 404', async () => {
    const { client, ask } = await connect([], { models: { local: { window: 8000 } } });
    expect(await client.models.retrieve(HAIKU_4_5)).toMatchObject({
      max_input_tokens: 200_000,
      max_tokens: 64_000,
      capabilities: { effort: { supported: false }, thinking: { types: { adaptive: { supported: false } } } },
    });
    expect((await client.models.list()).data.at(-1)).toMatchObject({ id: 'local', max_input_tokens: 8000 });
    await expect(client.models.retrieve('constructor')).rejects.toMatchObject({ status: 404 });
    await expect(ask({ model: 'unknown' })).rejects.toMatchObject({ status: 404 });
  });

  test('the Models API can be absent', async () => {
    const { client } = await connect([], { modelsApi: false });
    await expect(client.models.retrieve(SONNET)).rejects.toMatchObject({ status: 404 });
  });
});
