/** What the scripted model says in the web demo. Between them, the stories show all that the console can. */
import type { DetailedReply, ScriptedRequest } from '../../../testing/script.js';

const WRONG_ROUNDING = '  return Math.round(amount * 100) / 100;';

/** The small project that the sessions work on. Its rounding is wrong. */
export const PROJECT: Record<string, string> = {
  'package.json': '{ "name": "billing", "type": "module" }\n',
  'src/money.js': `export function toCents(amount) {\n${WRONG_ROUNDING}\n}\n`,
  'src/invoice.js': `import { toCents } from './money.js';

export function total(lines) {
  return toCents(lines.reduce((sum, { price, count }) => sum + price * count, 0));
}
`,
  'test/invoice.test.js': `import assert from 'node:assert/strict';
import test from 'node:test';
import { total } from '../src/invoice.js';

test('half a cent rounds up', () => assert.equal(total([{ price: 1.005, count: 1 }]), 1.01));
`,
};

import { FIRST_MODEL } from './stage.js';

type Beat = (request: ScriptedRequest) => DetailedReply;

const PLAN = ['Reproduce the wrong total', 'Find who else rounds', 'Cover it with a test', 'Fix the rounding'];
const SURVEY = 'List the callers of toCents.';
const RIGHT_ROUNDING = `  // 1.005 * 100 is 100.49999999999999 in binary.
  const cents = Number((amount * 100).toPrecision(15));
  return Math.round(cents) / 100;`;
const MONEY_TEST = `import assert from 'node:assert/strict';
import test from 'node:test';
import { toCents } from '../src/money.js';

for (const [amount, rounded] of [[1.005, 1.01], [1.255, 1.26], [2.004, 2]]) {
  test(\`\${amount} is \${rounded}\`, () => assert.equal(toCents(amount), rounded));
}
`;
const FIXED = `The totals are right now, and the tests pass. \`toCents\` rounded a product that binary floats put **just under** the half.

| Amount | Before | After |
|---|--:|--:|
| 1.005 | 1.00 | 1.01 |
| 1.255 | 1.25 | 1.26 |`;
const EXPLAINED = `An invoice's total is made in two steps:

1. \`total\` adds up **price × count** over the lines.
2. \`toCents\` rounds that sum, once.

Since lines are not rounded one by one, the printed lines may differ from the total by a cent.`;
const FORMAT = {
  question: 'Which format should the export have?',
  options: [
    { label: 'CSV', description: 'One row for each line of an invoice' },
    { label: 'JSON Lines', description: 'One invoice in each row, with its lines nested' },
  ],
};

/** Each task's replies, in order, with the size in thousands of tokens that the request is said to have. */
const STORIES: Record<string, [thousands: number, beat: Beat][]> = {
  'Explain how an invoice is totalled': [
    [6, call('Read', { file_path: 'src/invoice.js' })],
    [9, () => ({ text: EXPLAINED })],
  ],
  'Translate the invoice template': [
    [6, call('Glob', { pattern: '**/*.html' })],
    [7, () => ({ error: { status: 401, message: 'This key has been revoked.' } })],
  ],
  'Check the nightly import in an hour': [
    [6, call('Wait', { seconds: 3600, reason: 'The import is still running' }, 'I will look when it is done.')],
    [7, () => ({ text: 'The wait is over. This demo has no import to check.' })],
  ],
  'Add an export of invoices': [
    [6, call('Read', { file_path: 'src/invoice.js' })],
    [11, call('AskUserQuestion', { questions: [FORMAT] }, 'Invoices have nested lines, so the format matters.')],
    [12, ({ results }) => ({ text: `Noted. A real model would now write the export.\n\n> ${results[0]?.text}` })],
  ],
  'Some invoices are a cent short. Fix it': [
    [8, plan(0)],
    [21, call('Bash', { command: 'node --test' })],
    [47, call('Read', { file_path: 'src/money.js' }, 'The failure is real: 1.005 comes out as 1.00.')],
    [66, plan(1)],
    [104, call('Agent', { description: 'Find callers of toCents', prompt: SURVEY })],
    [152, plan(2)],
    [17, call('Read', { file_path: 'test/invoice.test.js' })],
    [28, cutOnce(call('Write', { file_path: 'test/money.test.js', content: MONEY_TEST }))],
    [39, overloaded(plan(3))],
    [
      52,
      call(
        'Edit',
        { file_path: 'src/money.js', old_string: WRONG_ROUNDING, new_string: RIGHT_ROUNDING },
        'Only `total` calls it, so the fix belongs in **one place**: drop the float error before rounding.',
      ),
    ],
    [58, call('Bash', { command: 'node --test' })],
    [63, ({ results }) => (results[0]?.isError ? { text: 'Without that edit the tests still fail.' } : plan(4)())],
    [65, () => ({ text: FIXED })],
  ],
  [SURVEY]: [
    [5, call('Grep', { pattern: 'toCents\\(', path: 'src', output_mode: 'content' })],
    [7, ({ results }) => ({ text: `It is defined once and called once:\n\n\`\`\`\n${results[0]?.text}\n\`\`\`` })],
  ],
};

export const TASKS = Object.keys(STORIES).filter((task) => task !== SURVEY);

/** A call's id says where its story goes on, since a compaction takes the task and the count of steps away. */
export function script(request: ScriptedRequest): DetailedReply {
  const { lastText, results } = request;
  if (lastText.includes('Write a summary of the conversation')) {
    return { text: 'Totals are a cent short, because toCents rounds a float. Only total calls it.' };
  }
  const begun = Object.keys(STORIES).findIndex((task) => lastText.includes(task));
  const [story = begun, beat = 0] =
    /^toolu_(\d+)_(\d+)$/
      .exec(results[0]?.id ?? '')
      ?.slice(1)
      .map(Number) ?? [];
  const [thousands, play] = Object.values(STORIES)[story]?.[beat] ?? [];
  const stream = { delayMs: 20, chunk: 12 };
  if (!thousands || !play)
    return { text: 'The model in this demo is **scripted**, and has no lines for that.', stream };
  const reply = play(request);
  const calls = reply.calls?.map((each) => ({ ...each, id: `toolu_${story}_${beat + 1}` }));
  const usage = { input_tokens: 137 * thousands, cache_read_input_tokens: 863 * thousands };
  return { ...reply, calls, usage, stream };
}

function call(name: string, input: object, text?: string): () => DetailedReply {
  return () => ({ text, calls: [{ name, input }] });
}

function plan(done: number): () => DetailedReply {
  const statusOf = (index: number): string => (index < done ? 'completed' : index === done ? 'in_progress' : 'pending');
  return call('TodoWrite', { todos: PLAN.map((content, index) => ({ content, status: statusOf(index) })) });
}

function cutOnce(beat: Beat): Beat {
  return (request) => ({ ...beat(request), cutAfter: request.maxTokens <= 16_384 ? 12 : undefined });
}

function overloaded(beat: Beat): Beat {
  return (request) =>
    request.model === FIRST_MODEL ? { error: { status: 529, message: 'Overloaded.' } } : beat(request);
}
