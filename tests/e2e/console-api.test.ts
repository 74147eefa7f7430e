// What the console asks of the HTTP API, with no browser.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newSession, refusal, serve, sharedBackEnd } from '../support/http.js';
import { bash, call, isSummaryRequest, PATIENTLY, prose, uniqueId } from '../support/scripts.js';

const TODOS = [{ content: 'Count', status: 'in_progress' }];
const backEnd = sharedBackEnd((request) => {
  const { lastText, results } = request;
  if (isSummaryRequest(request)) return 'A summary.';
  if (results.length > 0) return prose(2000);
  if (lastText.includes('Plan.')) return call('TodoWrite', { todos: TODOS });
  if (lastText.includes('Delegate.')) return call('Agent', { description: 'Look around', prompt: 'Look.' });
  const command = /Run `(.*)`/s.exec(lastText)?.[1];
  return command ? bash(command) : 'Yes.';
});
const idsOf = ({ body }) => body.sessions.map(({ id }) => id);

test('the list is searched by every word in any order, and gives the subagents of one session', async () => {
  const [api, { id, path }, mark] = [await serve(backEnd), newSession(), uniqueId()];
  await api.turn(path, `Delegate. Migrate the invoices to the new ledger ${mark}`);
  const found = async (words) => idsOf(await api.get(`/v1/sessions?search=${encodeURIComponent(`${mark} ${words}`)}`));
  for (const words of ['invoices ledger', 'LEDGER  invoices', 'ledger ', `${id} new`]) {
    expect(await found(words), words).toEqual([id]);
  }
  expect(await found('invoices receipts')).toEqual([]);
  expect((await api.get(`/v1/sessions?parent=${id}`)).body.sessions).toMatchObject([
    { parent: id, title: 'Look around', state: 'answered' },
  ]);
});

test('a session that waits with no worker is listed as needing a person', async () => {
  const [api, { id, path }] = [await serve(backEnd), newSession()];
  await api.turn(path, 'Hello.');
  await backEnd.client.result(id);
  const listed = async (needs) => idsOf(await api.get(`/v1/sessions?search=${id}&needsPerson=${needs}`));
  expect([await listed(true), await listed(false)]).toEqual([[], [id]]);

  await backEnd.client.start({}, { sessionId: id, taskQueue: uniqueId('unserved') });
  const record = await backEnd.store.getSession(id);
  await backEnd.store.saveSession({ ...record, state: 'running', revision: record.revision + 1 });
  await expect.poll(() => listed(true), PATIENTLY).toEqual([id]);
  expect(await listed(false)).toEqual([]);
  await backEnd.client.temporal.workflow.getHandle(id).terminate();
});

test('the plan outlasts a compaction and ends with /new, and a /compact is billed to no step', async () => {
  const [api, { path }] = [await serve(backEnd), newSession()];
  const plan = async () => (await api.get(`${path}/plan`)).body.todos;
  await api.turn(path, 'Plan.');
  expect(await plan()).toEqual(TODOS);
  expect((await api.turn(path, '/compact')).body.costUsd).toBeGreaterThan(0);
  const next = await api.turn(path, 'Hello.');
  expect(await plan()).toEqual(TODOS);
  const step = (await api.get(`${path}/steps`)).body.steps.at(-1);
  expect(step).toMatchObject({ compacted: true, costUsd: expect.closeTo(next.body.costUsd, 9) });
  await api.turn(path, '/new');
  expect(await plan()).toEqual([]);
});

test('a file needs no text, and can be fetched again', async () => {
  const [api, { path }] = [await serve(backEnd), newSession()];
  await api.turn(path, undefined, { attachments: [{ name: 'notes.txt', data: btoa('Notes') }] });
  const message = (await api.get(`${path}/transcript`)).body.entries.find(({ kind }) => kind === 'user');
  expect(message.attachments).toMatchObject([{ name: 'notes.txt' }]);
  expect((await api.get(`${path}/data/${message.attachments[0].ref}`)).body).toBe('Notes');
  expect(await api.post(`${path}/messages`, { attachments: [] })).toMatchObject(
    refusal(400, 'invalid_request', 'text'),
  );

  const small = await serve(backEnd, { limits: { uploadBytes: 4000 } });
  const refused = await small.post(`${path}/messages`, { attachments: [{ name: 'a', data: btoa('a'.repeat(3100)) }] });
  expect(refused.body.error.message).toContain('3,000 bytes of files');
});

test("one file's diff comes alone, and an undo is an event", async () => {
  const [api, { id, path }, workspace] = [await serve(backEnd), newSession(), join(backEnd.workspace, uniqueId())];
  mkdirSync(workspace);
  await api.turn(path, 'Run `echo small > é.txt; seq 9999 > large`', { input: { workspace } });
  const { body } = await api.get(`${path}/diff?path=${encodeURIComponent('é.txt')}`);
  expect(body).toMatchObject({ files: [{ path: 'é.txt' }], added: 1, patch: expect.stringMatching(/\+small\n$/) });
  expect(body.patch.length).toBeLessThan(300);

  await backEnd.client.undo(id);
  expect((await api.events(`${path}/events?follow=false`)).at(-1)).toMatchObject({ type: 'undone', files: 2 });
});

test('messages that wait behind an approval are listed until they are taken up', async () => {
  const [api, { id, path }] = [await serve(backEnd), newSession()];
  const inbox = async () => (await api.get(`${path}/inbox`)).body.messages;
  await api.post(`${path}/messages`, { text: 'Run `touch a`', input: { permissionMode: 'default' } });
  const { approval } = (await api.events(`${path}/events`, ({ type }) => type === 'approval_requested')).at(-1);
  await api.post(`${path}/messages`, { id: 'a', text: 'Do not!', attachments: [{ name: 'why', data: '' }] });
  await api.post(`${path}/messages`, { id: 'b', text: 'é'.repeat(2000), delivery: 'queue' });
  expect(await inbox()).toEqual([
    { id: 'a', text: 'Do not!', sender: 'maria', files: 1 },
    { id: 'b', text: expect.stringMatching(/^é{400,500}…$/), sender: 'maria', delivery: 'queue', files: 0 },
  ]);

  await backEnd.client.approve(id, { id: approval.id, allow: false });
  await api.events(`${path}/events`, ({ messageId }) => messageId === 'b');
  expect(await inbox()).toEqual([]);
  expect(await api.get(`${newSession().path}/inbox`)).toMatchObject(refusal(404, 'not_found'));
});
