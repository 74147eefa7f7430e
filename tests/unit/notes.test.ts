import fc from 'fast-check';
import { expect, test } from 'vitest';
import { commandNote, dateNote, loopText, reminderText } from '../../src/policy/notes.js';
import { NO_TOTALS, NO_USAGE, nearLimits, reachedLimit } from '../../src/policy/spend.js';
import { emptyWorkingSet, withEffects } from '../../src/policy/working-set.js';

const SEEDED = { seed: 1, numRuns: 300 };
const SERVER = { id: 'b1', subject: 'The server' };

test('a note changes the working set as it tells the model', () => {
  const notes = [dateNote('2028-02-29'), commandNote(SERVER, 'Exit code 1')];
  expect(notes.map(({ text }) => text)).toEqual([
    '[Today is Tuesday, 2028-02-29 (UTC).]',
    '[The background command b1 (The server) has ended. Exit code 1]',
  ]);
  const effects = notes.map(({ effect }) => effect);
  expect(withEffects({ ...emptyWorkingSet(), commands: [SERVER] }, effects)).toEqual(emptyWorkingSet('2028-02-29'));
});

test.each([
  [1, 'the same call 3 times'],
  [2, 'the same cycle of 2 steps 3 times'],
])('a loop of %i', (cycle, words) => {
  expect(loopText({ type: 'warn', cycle, rounds: 3 })).toContain(words);
});

test('a reminder names commands, subagents and skills, and there is none with nothing open', () => {
  const done = { ...emptyWorkingSet(), plan: [{ content: 'Old', status: 'completed' }] };
  expect(reminderText(done, [], [])).toBeUndefined();
  const skills = [{ name: 'one', text: 'Knock.' }, { name: 'two' }];
  expect(reminderText({ ...done, commands: [SERVER] }, ['Review'], skills).split('\n\n')).toEqual([
    'Your background commands that are running:\n- b1: The server',
    'Your subagents that are at work:\n- Review',
    'You have loaded the skill one. Knock.',
    'You have loaded the skill two. Load it again to see it.',
  ]);
});

test('a reminder holds the open items of any plan, word for word and in order', () => {
  const content = fc.string({ unit: 'grapheme', minLength: 1 });
  const plans = fc.array(fc.record({ content, status: fc.constantFrom('pending', 'in_progress', 'completed') }));
  const property = fc.property(plans, (plan) => {
    const lines = reminderText({ ...emptyWorkingSet(), plan }, [], [])?.split('\n- ') ?? [];
    expect(lines.slice(1)).toEqual(
      plan.filter(({ status }) => status !== 'completed').map((item) => `[${item.status}] ${item.content}`),
    );
  });
  fc.assert(property, SEEDED);
});

function spent(turn, session = turn) {
  return { turn: { ...NO_TOTALS, ...turn }, session: { ...NO_TOTALS, ...session } };
}

test.each([
  ['no limit', {}, spent({ steps: 5000 }), []],
  ['no step yet', { turn: { steps: 1 } }, spent({}), []],
  ['far off', { turn: { steps: 100 } }, spent({ steps: 89 }), []],
  ['a tenth', { turn: { steps: 100 } }, spent({ steps: 90 }), ['turn.steps: 10 steps']],
  ['one step', { turn: { steps: 2 } }, spent({ steps: 1 }), ['turn.steps: 1 step']],
  ['costly steps', { turn: { costUsd: 1 } }, spent({ steps: 2, costUsd: 0.5 }), ['turn.costUsd: $0.5000']],
  ['slow steps', { turn: { seconds: 60 } }, spent({ steps: 1, seconds: 20.4 }), ['turn.seconds: 40 seconds']],
  [
    "the session's",
    { session: { tokens: 1000 } },
    spent({ steps: 1 }, { usage: { ...NO_USAGE, cacheReadTokens: 950 } }),
    ['session.tokens: 50 tokens'],
  ],
])('near limits: %s', (_, budget, used, expected) => {
  expect(nearLimits(budget, used).map(({ name, left }) => `${name}: ${left}`)).toEqual(expected);
});

test('at a steady pace, the model is told of a limit with at least two requests to go', () => {
  const property = fc.property(fc.integer({ min: 1, max: 50 }), fc.integer({ min: 101, max: 2000 }), (pace, limit) => {
    const budget = { turn: { seconds: limit } };
    const after = (steps: number) => spent({ steps, seconds: steps * pace });
    let steps = 0;
    while (nearLimits(budget, after(steps)).length === 0) steps++;
    expect(reachedLimit(budget, after(steps + 1))).toBeUndefined();
  });
  fc.assert(property, SEEDED);
});
