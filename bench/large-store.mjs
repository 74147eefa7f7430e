// A file store with many sessions, or with one long one.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const MANY = 10_000;

/** Straight to the files of docs/reference/storage.md: the store would sync each one, which takes minutes. */
export function writeRecord(home, id, head = 'none') {
  const folder = join(home, 'store', 'default', 'sessions', id);
  mkdirSync(folder, { recursive: true });
  const times = { createdAt: Date.now(), updatedAt: Date.now() };
  const record = {
    id,
    revision: 1,
    head,
    title: `The task of ${id}`,
    state: 'answered',
    turns: 1,
    totals: { steps: 1, costUsd: 0.01 },
    ...times,
  };
  writeFileSync(join(folder, 'record-1.json'), JSON.stringify(record));
  return folder;
}

export async function writeLongSession(home, store, session) {
  const folder = join(writeRecord(home, session, `r${MANY}.0`), 'entries');
  mkdirSync(folder);
  const write = (entry) => writeFileSync(join(folder, `${entry.id}.json`), JSON.stringify(entry));
  const content = [{ type: 'text', text: 'Some words. '.repeat(80) }];
  for (let step = 1; step <= MANY; step++) {
    const [id, at, parent] = [`r${step}`, step, step > 1 ? `r${step - 1}.0` : null];
    const measures = { measured: { promptTokens: step, outputTokens: 200 }, spend: { costUsd: 0.01 } };
    const call = { type: 'tool_use', id: `call${step}`, name: 'Bash', input: { command: `echo ${step}` } };
    write({ kind: 'reply', end: 'calls', id, parent, at, step, content: [...content, call], ...measures });
    write({ kind: 'result', id: `${id}.0`, parent: id, at, content, callId: call.id, tool: 'Bash', outcome: 'done' });
    const deltas = Array(20).fill({ type: 'delta', text: 'Some words. '.repeat(4), at });
    await store.publish(session, [...deltas, { type: 'message', id, at }, { type: 'tool_end', id: `${id}.0.end`, at }]);
  }
}
