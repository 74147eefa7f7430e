import { expect, test } from 'vitest';
import { withReferences, withSecrets } from '../../src/activities/transcript.js';
import { textOf } from '../../src/conversation/index.js';

const [SHORT, LONG] = ['k7Qw$&9zXp2', 'k7Qw$&9zXp2-Lm4Rt8Vb'];
const knowing = (...secrets) => ({
  loaded: { secrets },
  redact: (text) => secrets.reduce((rest, secret) => rest.replaceAll(secret, '[redacted]'), text),
});
const callWith = (input) => ({ type: 'tool_use', id: 'one', name: 'Deploy', input });

test('a secret at any depth, or inside another, is stored as a reference and comes back whole', () => {
  const call = callWith({ line: `${LONG} ${SHORT}`, deep: [{ [SHORT]: LONG }, 1, null] });
  const stored = withReferences(call, knowing(SHORT, LONG));
  expect(JSON.stringify(stored)).not.toMatch(/k7Qw|Lm4R/);
  expect(withSecrets(stored, knowing(LONG, SHORT))).toEqual(call);
  expect(withSecrets(stored, knowing(LONG)).holdsSecrets).toBe(true);
});

test('a reference that the model wrote itself is not filled in', () => {
  const copied = callWith(withReferences(callWith({ line: SHORT }), knowing(SHORT)).input);
  expect(withSecrets(withReferences(copied, knowing(SHORT)), knowing(SHORT))).toEqual(copied);
});

const SEARCH = { type: 'server' };

test.each([
  [['It is ', 'so', '.'], 'It is so.'],
  [['Looking.', SEARCH, SEARCH, 'Found', ' it.'], 'Looking.\n\nFound it.'],
  [['Looking.', SEARCH, '', 'Found.'], 'Looking.\n\nFound.'],
  [['Looking.\n', SEARCH, 'Found.'], 'Looking.\nFound.'],
  [['Looking.', SEARCH, ' Found.'], 'Looking. Found.'],
  [[SEARCH, 'Found.', SEARCH], 'Found.'],
])("text around a server's search: %j", (parts, expected) => {
  expect(textOf(parts.map((part) => (part === SEARCH ? part : { type: 'text', text: part })))).toBe(expected);
});
