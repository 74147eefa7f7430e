import { describe, expect, test } from 'vitest';
import {
  assistant,
  CACHED,
  call,
  connect,
  HAIKU_4_5,
  result,
  text,
  tokens,
  tool,
  user,
} from '../support/scripted-client.js';

const OPUS = 'claude-opus-5-5';
const BOUND = 'The block is bound to a different conversation';
const clearing = (edit: object) => ({
  betas: ['context-management-2025-06-27'],
  context_management: { edits: [{ type: 'clear_tool_uses_20250919', ...edit }] },
});

/** Three steps, each with 50 tokens of thinking, a call and a result of 1,000 tokens. */
async function conversation(fields = {}, options = {}) {
  const step = { thinking: tokens(50), calls: [{ name: 'Bash', input: {} }] };
  const { ask } = await connect(() => step, options);
  const messages: any[] = [user('Task')];
  const send = (changes = {}) => ask({ system: 'Rules', tools: [tool('Bash')], messages, ...fields, ...changes });
  const advance = async (history: any[]) => {
    const { content } = await send({ messages: history });
    history.push(assistant(...content), user(result(content.at(-1).id, tokens(1000))));
  };
  for (let count = 0; count < 3; count++) await advance(messages);
  const withoutThinking = (...steps: number[]) =>
    messages.map((message, index) => (steps.includes((index - 1) / 2) ? assistant(message.content[1]) : message));
  return { send, advance, messages, withoutThinking };
}

describe('thinking', () => {
  test('is sent only when it is on, and its text only when it is asked for', async () => {
    const { ask } = await connect(() => ({ thinking: 'Hm', text: 'Hi' }));
    expect((await ask({ model: HAIKU_4_5 })).content).toMatchObject([{ type: 'text' }]);
    expect((await ask()).content).toMatchObject([{ thinking: '', signature: expect.stringMatching(/./) }, {}]);
  });

  test('is bound to the system prompt, the tools and earlier messages', async () => {
    const { send, messages } = await conversation();
    await expect(send({ system: 'New rules' })).rejects.toThrow(BOUND);
    await expect(send({ tools: [tool('Bash', { description: 'Reworded' })] })).rejects.toThrow(BOUND);
    messages[2].content[0].content = 'Trimmed';
    await expect(send()).rejects.toThrow(`messages.3.content.0: Invalid \`signature\` in \`thinking\` block. ${BOUND}`);
  });

  test('is not bound to cache markers or key order, nor to anything on older models', async () => {
    const same = { system: [text('Rules', CACHED)], tools: [{ input_schema: { type: 'object' }, name: 'Bash' }] };
    await expect((await conversation()).send(same)).resolves.toBeDefined();
    await expect((await conversation({ model: 'claude-opus-5' })).send({ system: 'New' })).resolves.toBeDefined();
  });

  test('may be left out at either end or entirely, but not from the middle', async () => {
    const { send, withoutThinking } = await conversation();
    for (const steps of [[0], [2], [0, 2], [0, 1, 2]]) await send({ messages: withoutThinking(...steps) });
    await expect(send({ messages: withoutThinking(1) })).rejects.toThrow(BOUND);
  });

  test('must stay removed once the conversation has gone on without it', async () => {
    const { send, advance, messages, withoutThinking } = await conversation();
    const shorter = withoutThinking(0);
    await advance(shorter);
    await send({ messages: shorter });
    await expect(send({ messages: [...messages, ...shorter.slice(-2)] })).rejects.toThrow(BOUND);
  });

  test('cannot be edited or unsigned', async () => {
    const { send, messages } = await conversation();
    messages[5].content[0].thinking = 'Edited';
    await expect(send()).rejects.toThrow('latest assistant message cannot be modified');
    messages[1].content[0].signature = '';
    await expect(send()).rejects.toThrow('messages.1.content.0: Invalid `signature`');
  });

  test('of another model is dropped unbilled, or refused if the endpoint is told to', async () => {
    const { send } = await conversation();
    expect((await send()).usage.input_tokens - (await send({ model: OPUS })).usage.input_tokens).toBe(150);
    const strict = await conversation({}, { foreignThinking: 'reject' });
    await expect(strict.send({ model: OPUS })).rejects.toThrow('Invalid `signature`');
  });

  test('that no longer fits is dropped when the request asks for that', async () => {
    const { send } = await conversation();
    const thinking = { type: 'adaptive', block_binding: { prefix_mismatch_behavior: 'drop_block' } };
    await expect(
      send({ system: 'New', thinking, betas: ['thinking-binding-controls-2026-08-01'] }),
    ).resolves.toBeDefined();
  });
});

describe('the prompt cache', () => {
  const base = { system: [text(tokens(600), CACHED)], messages: [user(tokens(100))], ...CACHED };
  const grown = (...blocks: unknown[]) => ({ messages: [...base.messages, assistant('abcd'), user(...blocks)] });
  const ids = Array.from({ length: 30 }, (_, index) => `c${index}`);
  const parallel = [...base.messages, assistant(...ids.map((id) => call(id))), user(...ids.map((id) => result(id)))];

  test.each<[string, object, number[]]>([
    ['the same request reads it all', {}, [700, 0, 0]],
    ['a longer request writes what is new', grown('abcd'), [700, 2, 0]],
    ['a read looks back 20 positions', grown(...Array(18).fill('abcd')), [700, 19, 0]],
    ['a read looks back no further', grown(...Array(19).fill('abcd')), [600, 120, 0]],
    ['parallel calls are one position', { messages: parallel }, [700, 60, 0]],
    ['what follows the last marker is plain input', { cache_control: null }, [600, 0, 100]],
    ['tool_choice invalidates messages', { tool_choice: { type: 'none' } }, [600, 100, 0]],
    ['thinking settings invalidate messages', { thinking: { type: 'between_tools' } }, [600, 100, 0]],
    ['another model starts cold', { model: OPUS }, [0, 700, 0]],
    ['a prefix under the minimum is not cached', { model: HAIKU_4_5 }, [0, 0, 700]],
  ])('%s', async (_, changes, expected) => {
    const { ask } = await connect();
    await ask(base);
    const { usage } = await ask({ ...base, ...changes });
    expect([usage.cache_read_input_tokens, usage.cache_creation_input_tokens, usage.input_tokens]).toEqual(expected);
  });
});

describe('context editing', () => {
  const edit = { trigger: { type: 'input_tokens', value: 2000 }, keep: { type: 'tool_uses', value: 1 } };

  test('clears the oldest results from the count, and leaves signatures valid', async () => {
    const { send } = await conversation();
    const whole = await send();
    const cleared = await send(clearing(edit));
    expect(cleared.context_management.applied_edits).toEqual([
      { type: 'clear_tool_uses_20250919', cleared_tool_uses: 2, cleared_input_tokens: 1994 },
    ]);
    expect(whole.usage.input_tokens - cleared.usage.input_tokens).toBe(1994);
  });

  test('breaks the cache when it first clears, and not again', async () => {
    const { send } = await conversation(CACHED);
    expect((await send(clearing(edit))).usage.cache_read_input_tokens).toBe(0);
    expect((await send(clearing(edit))).usage.cache_read_input_tokens).toBeGreaterThan(1000);
  });

  test.each([
    { trigger: { type: 'tool_uses', value: 3 } },
    { clear_at_least: { type: 'input_tokens', value: 2000 } },
    { exclude_tools: ['Bash'] },
  ])('clears nothing with %j', async (change) => {
    const { send } = await conversation();
    expect((await send(clearing({ ...edit, ...change }))).context_management.applied_edits).toEqual([]);
  });

  test('can be unsupported, which is no fault of the client', async () => {
    const { ask, endpoint } = await connect([], { contextEditing: false });
    await expect(ask(clearing(edit))).rejects.toMatchObject({ status: 400 });
    expect(endpoint.rejections).toEqual([]);
  });
});
