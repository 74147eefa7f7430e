// Running sessions replay only if these stay as they are. To change one, keep the old value behind a patch.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { z } from 'zod';
import {
  approvalAnswer,
  DEPTH_LIMIT,
  INLINE_TEXT_LIMIT,
  messageInput,
  sessionInput,
} from '../../src/contract/input.js';
import { moveInput } from '../../src/contract/move.js';
import { contextSettings } from '../../src/contract/settings.js';
import { questionAnswer } from '../../src/contract/waiting.js';
import { isCompactable, planFit } from '../../src/policy/context-budget.js';
import { hasRoomFor, parseCommand, REMEMBERED_MESSAGE_IDS } from '../../src/policy/inbox.js';
import { afterStep } from '../../src/policy/loops.js';
import { decideWithCoolDown } from '../../src/policy/recovery/come-back.js';
import { REMEDIES } from '../../src/policy/recovery/index.js';
import { leastRoom, roomLeft, rungTokens } from '../../src/policy/recovery/output-budget.js';
import { NO_TOTALS, nearLimits } from '../../src/policy/spend.js';
import { encodedBytes, startOf } from '../../src/policy/text.js';
import { AT_ONCE } from '../../src/workflows/calls/index.js';
import { ROLLOVER_EVENTS } from '../../src/workflows/chats.js';
import { modelIdIn020, PATCHES } from '../../src/workflows/patches.js';
import { ROLLOVER_BYTES } from '../../src/workflows/session.js';
import { ADDED_SETTINGS } from '../../src/workflows/state.js';
import { TASK_SIZE } from '../../src/workflows/task-size.js';
import { SEARCHED_STATES } from '../../src/workflows/visibility.js';
import { RELEASES } from '../parts/release-fixtures.js';
import { FIXTURES, patchesIn, recordedIn } from '../support/recorded-histories.js';

test('every patch has a recorded history, and every recorded marker is still listed', () => {
  const folders = [FIXTURES, ...RELEASES.map(({ path }) => path('histories'))];
  const runs = folders.flatMap(recordedIn);
  const recorded = new Set(runs.flatMap(({ history }) => patchesIn(history)));
  expect([...recorded].sort(), 'CONTRIBUTING.md says how to record one').toEqual(Object.keys(PATCHES).sort());
});

test('the tables that histories depend on', () => {
  expect(REMEDIES).toMatchObject({
    ...{ continue: 3, split: 2, lowerEffort: 1, nudge: 2, reformat: 2, makeRoom: 4, overflow: 6, lowerLimit: 8 },
    ...{ stripThinking: 1, stripMedia: 2, stripExtras: 1, stopClearing: 1, dropFeature: 2 },
  });
  expect({ INLINE_TEXT_LIMIT, DEPTH_LIMIT, REMEMBERED_MESSAGE_IDS, ROLLOVER_BYTES, ROLLOVER_EVENTS }).toEqual({
    INLINE_TEXT_LIMIT: 1_000_000,
    DEPTH_LIMIT: 100,
    REMEMBERED_MESSAGE_IDS: 1000,
    ROLLOVER_BYTES: 2_000_000,
    ROLLOVER_EVENTS: 500,
  });
  expect(ADDED_SETTINGS).toEqual({
    loops: { enabled: true, warnAtRound: 3, stopAtStep: 18 },
    retry: { coolDownSeconds: 60 },
  });
  expect(AT_ONCE).toEqual({ calls: 10, results: 3 });
  expect(TASK_SIZE).toEqual({ blockBytes: 4096, blocks: 384 });
  expect(SEARCHED_STATES).toEqual(['awaiting_approval', 'awaiting_answer', 'awaiting_host', 'waiting', 'idle']);
  const names = ['fable', 'Opus[1m]', 'sonnet', 'haiku'];
  expect(names.map((name) => modelIdIn020(name, 'us.anthropic.claude-haiku-4-5-20251001-v1:0'))).toEqual(
    ['fable-5-2', 'opus-5-5', 'sonnet-5-5', 'haiku-5-5'].map((model) => `us.anthropic.claude-${model}`),
  );
});

const model = { id: 'a', window: 1_000_000, maxOutput: 1_000_000, clearing: true, thinks: true };
const context = contextSettings.parse({ clearAt: 100_000, summariseAt: 150_000, maxMessages: 8 });
const size = { tokens: 100_000, fixed: 0, messages: 2, calls: 9, cleared: 0, clearable: 0, clearedTokens: 0 };
const isNear = (limit: number, steps: number, costUsd: number) => {
  const spent = { ...NO_TOTALS, steps, costUsd };
  return nearLimits({ turn: { costUsd: limit } }, { turn: spent, session: spent }).length > 0;
};

/** Each is false just below its threshold, and true at it. */
test.each<[string, number, (n: number) => boolean]>([
  ['the room that is held back', 990_000, (n) => roomLeft(1_000_000, n) <= 0],
  ['the least room in a large window', 1024, (n) => n >= leastRoom(1_000_000)],
  ['the least room in a small window', 100, (n) => n >= leastRoom(1600)],
  ["the first rung's share", 500_000, (n) => n >= rungTokens(['max'], 0, model)],
  ['the growth between two compactions', 15_000, (n) => isCompactable({ ...size, tokens: n }, 1e6, context)],
  [
    'the messages between two summaries',
    14,
    (n) => planFit({ ...size, messages: n }, model, context, { ...size, messages: 10 }).type === 'compact',
  ],
  ['a limit that is nearly used', 900, (n) => isNear(1000, 1000, n)],
  ['a limit that two steps would use', 100, (n) => isNear(300, 1, n)],
  ['the longest command', 16_001, (n) => !parseCommand({ id: '', text: '/stop'.padEnd(n) })],
  [
    'the room that is kept for /stop',
    1_009_954,
    (n) => !hasRoomFor({ waiting: [{ id: '', text: 'x'.repeat(n) }], seen: [] }, { id: 'a', text: '/stop' }),
  ],
])('%s', (_, threshold, holds) => {
  expect([holds(threshold - 1), holds(threshold)]).toEqual([false, true]);
});

test('the commands, the longest loop, the errors that pass, and how text is measured and cut', () => {
  const texts = ['/model a', '/switch model to a', '/compact a', '/new', '/reset', '/STOP', '/help', '/clear', '/undo'];
  expect(texts.flatMap((text) => parseCommand({ id: '', text })?.name ?? []).join()).toBe(
    'model,model,compact,new,reset,stop',
  );
  expect([...'abcdefgh'].reduce(afterStep, undefined).recent).toHaveLength(6);

  const state = { chain: [model, model], position: 0, rung: 0, used: {} };
  const coolsDown = (code) => {
    const outcome: any = { kind: 'error', error: { type: 'transient', code } };
    return decideWithCoolDown(state, outcome, {} as any, { now: 0, firstMs: 1 }).state.coolDown;
  };
  const passing = ['overloaded', 'rate_limit', 'server_error'];
  expect([...passing, 'unknown', 'billing_error', 'cloud_credential_error'].filter(coolsDown)).toEqual(passing);
  expect([encodedBytes('é"'), startOf('a😀', 2)]).toEqual([6, 'a']);
});

/** Leaves out what a schema may gain: descriptions and optional fields. */
function withoutAdditions(schema, released) {
  if (typeof schema !== 'object' || !released) return schema;
  if (Array.isArray(schema)) return schema.map((item, index) => withoutAdditions(item, released[index]));
  const { description: _, properties, ...rest } = schema;
  const kept = (from: object, before) =>
    Object.fromEntries(Object.entries(from).map(([key, value]) => [key, withoutAdditions(value, before[key])]));
  const old = properties && Object.entries(properties).filter(([name]) => name in released.properties);
  return { ...kept(rest, released), ...(old && { properties: kept(Object.fromEntries(old), released.properties) }) };
}

const schemas = { sessionInput, messageInput, approvalAnswer, questionAnswer, moveInput };
test.each(Object.keys(schemas))('%s, which the workflow parses, accepts and refuses what it did', (name) => {
  const released = JSON.parse(readFileSync(`${FIXTURES}/../workflow-schemas.json`, 'utf8'))[name];
  expect(withoutAdditions(z.toJSONSchema(schemas[name]), released)).toEqual(released);
});
