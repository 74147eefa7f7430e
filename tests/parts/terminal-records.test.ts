import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { History } from '../../src/cli/terminal/editor/history.js';
import { readPendingCall } from '../../src/service/transcripts.js';
import { openStore } from '../../src/store/open-store.js';
import { scratch } from '../support/scratch.js';

const SECRET = 'sk-dummy-0123456789';

test('a pending call is read whole, masked, and as a hook rewrote it', async () => {
  const store = await openStore({ home: scratch(), namespace: 'default' });
  onTestFinished(() => store.close());
  const long = 'x'.repeat(10_000);
  const use = (command: string) => ({ type: 'tool_use', id: 'call', name: 'Bash', input: { command } });
  const content = [{ type: 'text', text: 'Two.' }, use(`${long} ${SECRET} [redacted:KEY]`), use('first')];
  await store.putEntry('s', { kind: 'reply', id: 'run.3', parent: null, at: 0, content } as any);
  await store.putOnce('s', 'run.3.1.ask', { input: { command: 'second' } });

  const read = (id: string) => readPendingCall(store, { id, session: 's' }, [SECRET]);
  expect(await Promise.all(['run.3.0', 'run.3.1', 'run.3.2', 'other'].map(read))).toEqual([
    { tool: 'Bash', input: { command: `${long} [redacted] [redacted:KEY]` }, rewritten: false },
    { tool: 'Bash', input: { command: 'second' }, rewritten: true },
    undefined,
    undefined,
  ]);
});

test("chat's history is private, and keeps no secret", async () => {
  const home = scratch();
  const history = new History(home, [SECRET]);
  for (const text of ['one', `use ${SECRET}`, ' unkept', 'two\nlines']) await history.add(text);
  expect(await new History(home, []).read()).toEqual(['two\nlines', 'one']);
  expect(statSync(join(home, 'chat-history.jsonl')).mode & 0o777).toBe(0o600);
});
