import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { OpenAPIClientAxios } from 'openapi-client-axios';
import { expect, test } from 'vitest';
import { newSession, refusal, serve, sharedBackEnd, TOKENS } from '../support/http.js';
import { bash, call, echo, prose, uniqueId } from '../support/scripts.js';

const QUESTION = { question: 'Which colour?', header: 'Colour', options: [{ label: 'Red' }, { label: 'Blue' }] };
const backEnd = sharedBackEnd((request) => {
  const { lastText, results } = request;
  if (results.length > 0) return echo(request);
  if (lastText.includes('Hang.')) return { text: 'Never whole.', stream: { fault: 'hang' } };
  if (lastText.includes('Write a lot.')) return call('Write', { file_path: 'big', content: prose(20_000) });
  if (lastText.includes('Ask me.')) return call('AskUserQuestion', { questions: [QUESTION] });
  const command = /Run `(.*)`/s.exec(lastText)?.[1];
  return command ? bash(command) : `You said: ${lastText}`;
});
const ASKING = { input: { permissionMode: 'default' } };
const is = (type) => (event) => event.type === type;

test('a message is handled once however often it is sent, with its attachment and its sender', async () => {
  const [api, { id, path }] = [await serve(backEnd), newSession(`a/b 100% ${uniqueId()}`)];
  const attachments = [{ name: 'notes.txt', data: Buffer.alloc(3_000_000, 'n').toString('base64') }];
  const fields = { id: 'm1', attachments };
  const first = await api.turn(path, 'Hello.', fields);
  expect(first).toMatchObject({ status: 200, body: { outcome: 'answered', steps: 1 } });
  expect(readFileSync(/\[file:(.*)\]/.exec(first.body.text)[1])).toHaveLength(3_000_000);
  expect((await api.turn(path, 'Hello.', fields)).body).toEqual(first.body);

  const { entries } = (await api.get(`${path}/transcript`)).body;
  expect(entries.filter(({ kind }) => kind === 'user')).toMatchObject([{ sender: 'maria', owner: id }]);
  expect(entries[0].setup.system).toBe('');
  expect((await api.get(`${path}/entries/${entries[0].id}`)).body.setup.system).not.toBe('');
  await backEnd.client.result(id);
  expect((await api.get(path)).body).toMatchObject({ state: 'finished', turns: 1 });
  expect(await api.get(`${path}/messages/other/result`)).toMatchObject(refusal(410, 'unanswered'));
  expect(await api.post(`${path}/answers`, { text: 'Yes.' })).toMatchObject(refusal(409, 'conflict'));
});

test('a StopFailure is a result, and a bad workspace is an error that names it', async () => {
  const api = await serve(backEnd);
  const stopped = await api.turn(newSession().path, 'Run `true`', { input: { maxSteps: 1 } });
  expect(stopped).toMatchObject({ status: 200, body: { outcome: 'failed', failure: { error: 'max_steps' } } });
  const misplaced = await api.turn(newSession().path, 'Hello.', { input: { workspace: backEnd.loaded.home } });
  expect(misplaced).toMatchObject(refusal(400, 'invalid_request', 'workspace'));
});

test('a call that waits is listed first and shown whole, and the events carry on from the transcript', async () => {
  const [api, { id, path }] = [await serve(backEnd, {}, { temporalUiUrl: 'http://127.0.0.1:1' }), newSession()];
  await api.turn(path, 'Run `echo one`');
  await backEnd.client.result(id);
  const command = `touch approved # ${'x'.repeat(6000)}`;
  await api.post(`${path}/messages`, { id: 'm', text: `Run \`${command}\``, ...ASKING });
  const { approval } = (await api.events(`${path}/events`, is('approval_requested'))).at(-1);
  await api.turn(newSession().path, 'A later session.');

  await expect
    .poll(async () => (await api.get('/v1/sessions?limit=1')).body.sessions, { timeout: 60_000 })
    .toMatchObject([
      { id, state: 'awaiting_approval', temporalUrl: `http://127.0.0.1:1/namespaces/default/workflows/${id}` },
    ]);
  expect((await api.get('/v1/sessions?state=awaiting_approval,stopped')).body).toMatchObject({ total: 1, live: true });
  const page = (await api.get(`${path}/transcript?limit=1`)).body;
  expect(page.entries).toMatchObject([{ kind: 'reply', step: 3 }]);
  const following = await api.events(`${path}/events?cursor=${page.cursor}`, is('approval_requested'));
  const types = following.map(({ type }) => type).filter((type) => type !== 'tool_start');
  expect(types).toEqual(['approval_requested']);

  const approvalPath = `${path}/approvals/${approval.id}`;
  expect((await api.get(approvalPath)).body).toMatchObject({ tool: 'Bash', input: { command } });
  expect(await api.get(`${path}/messages/m/result?wait=1`)).toMatchObject({
    status: 202,
    body: { outcome: 'pending' },
  });
  expect(await api.post(`${path}/approvals/other`, { allow: true })).toMatchObject(refusal(409, 'conflict', 'id'));
  expect((await api.post(approvalPath, { allow: true })).status).toBe(204);
  expect((await api.get(`${path}/messages/m/result`)).body.outcome).toBe('answered');
  const { workspace } = (await api.get(`${path}/summary`)).body;
  expect(existsSync(join(workspace, 'approved'))).toBe(true);
  expect(await api.get(approvalPath)).toMatchObject(refusal(404, 'not_found'));
  const { entries } = (await api.get(`${path}/transcript`)).body;
  expect(entries.findLast(({ kind }) => kind === 'result').answeredBy).toBe('maria');
});

test('a question is answered, and the transcript says by whom', async () => {
  const [api, { path }] = [await serve(backEnd), newSession()];
  await api.post(`${path}/messages`, { id: 'm', text: 'Ask me.', input: { ...ASKING.input, idleTimeout: 600 } });
  const asked = await api.events(`${path}/events`, ({ type }) => type === 'question_asked' || type === 'tool_end');
  expect(asked.at(-1)).toMatchObject({ question: { questions: [QUESTION] } });
  expect((await api.get(path)).body).toMatchObject({ pendingQuestions: [{ questions: [QUESTION] }] });
  expect(await api.post(`${path}/answers`, {})).toMatchObject(refusal(400, 'invalid_request'));
  expect((await api.post(`${path}/answers`, { answers: ['Blue'] }, TOKENS.app)).status).toBe(204);

  expect((await api.get(`${path}/messages/m/result`)).body.text).toContain('Blue');
  const { entries } = (await api.get(`${path}/transcript`)).body;
  expect(entries.find(({ kind }) => kind === 'result').answeredBy).toBe('app');
  expect(await api.post(`${path}/answers`, { text: 'Red' })).toMatchObject(refusal(409, 'conflict'));
  await api.call('DELETE', `${path}?force=true`);
});

test('a stream that is cut in mid-turn resumes on another server, with no gap or repeat', async () => {
  const [one, two, { path }] = [await serve(backEnd), await serve(backEnd), newSession()];
  await one.post(`${path}/messages`, { text: 'Hang.' });
  const before = await one.events(`${path}/events`, is('delta'));
  const stillOpen = await one.open('GET', `${path}/events`);
  await Promise.all([one.close(), expect(stillOpen.toArray()).rejects.toThrow('aborted')]);

  expect((await two.post(`${path}/interrupt`)).status).toBe(204);
  const headers = { 'Last-Event-ID': before.at(-1).cursor };
  const after = await two.events(`${path}/events`, is('turn_end'), { headers });
  expect(after.at(-1).end.outcome).toBe('interrupted');
  expect([...before, ...after]).toEqual(await two.events(`${path}/events?follow=false`));
});

test('an escalation is marked at its step, and a large output unfolds from stored data', async () => {
  const [api, { path }] = [await serve(backEnd), newSession()];
  await api.turn(path, 'Run `seq 100000`');
  await api.turn(path, 'Write a lot.');

  const { steps } = (await api.get(`${path}/steps`)).body;
  expect(steps.map(({ recoveries }) => recoveries.map(({ type }) => type))).toEqual([[], [], ['escalate'], []]);
  expect(steps.filter(({ contextTokens, costUsd }) => contextTokens > 0 && costUsd > 0)).toHaveLength(4);
  const { entries, notices } = (await api.get(`${path}/transcript`)).body;
  expect(notices).toMatchObject([{ recovery: { type: 'escalate' } }]);
  const data = await api.get(`${path}/data/${entries.find(({ dataRef }) => dataRef).dataRef}`);
  expect(data.headers['content-type']).toBe('application/octet-stream');
  expect(data.body.trim().split('\n')).toHaveLength(100_000);
  expect(await api.get(`${path}/data/data_${'0'.repeat(24)}`)).toMatchObject(refusal(404, 'not_found'));
});

test('the changed files are listed by range, and a fork can take them along', async () => {
  const [api, { path }, fork] = [await serve(backEnd), newSession(), newSession()];
  await api.turn(path, 'Run `echo one > a`');
  await api.turn(path, 'Run `echo two > b`');
  const [a, b] = ['a', 'b'].map((name) => ({ path: name, status: 'added', added: 1, removed: 0, binary: false }));
  const patch = expect.stringMatching(/^\+one$.*^\+two$/ms);
  expect((await api.get(`${path}/diff`)).body).toEqual({ files: [a, b], added: 2, removed: 0, warnings: [], patch });
  expect((await api.get(`${path}/diff?to=2`)).body.files).toEqual([a]);
  expect((await api.get(`${path}/diff?from=3&patch=false`)).body).toEqual({
    files: [b],
    added: 1,
    removed: 0,
    warnings: [],
  });

  await api.post(`${path}/forks`, { sessionId: fork.id, step: 2, files: true });
  expect((await api.turn(fork.path, 'Run `ls`')).body.text.trim()).toBe('a');
});

test('a session is deleted only when no fork needs it, and only by force while it runs', async () => {
  const [api, source, fork] = [await serve(backEnd), newSession(), newSession()];
  await api.turn(source.path, 'Hello.', { input: { idleTimeout: 600 } });
  expect((await api.post(`${source.path}/forks`, { sessionId: fork.id })).status).toBe(201);
  expect(await api.post(`${source.path}/forks`, { sessionId: fork.id })).toMatchObject(refusal(409, 'conflict'));
  expect((await api.get(`${fork.path}/transcript`)).body.entries[0].owner).toBe(source.id);
  expect((await api.get(`${fork.path}/summary`)).body).toMatchObject({ state: 'new', forkedFrom: source.id });
  expect((await api.get(fork.path)).body).toMatchObject({ state: 'finished', detail: 'Not begun' });

  expect(await api.call('DELETE', `${source.path}?force=true`)).toMatchObject(refusal(409, 'conflict'));
  expect((await api.call('DELETE', fork.path)).body).toEqual({ removed: [fork.id] });
  expect(await api.call('DELETE', source.path)).toMatchObject(refusal(409, 'conflict'));
  expect((await api.call('DELETE', `${source.path}?force=true`)).body).toEqual({ removed: [source.id] });
  expect(await api.get(`${source.path}/transcript`)).toMatchObject(refusal(404, 'not_found'));
});

test('no token reaches the log, history or the transcript, even where a caller pastes one', async () => {
  const [api, { id, path }] = [await serve(backEnd), newSession()];
  const { token } = TOKENS.app;
  const attachments = [{ name: `${token}.txt`, data: 'aGk=' }];
  await api.turn(path, `My token is ${token}.`, { input: { instructions: `Use ${token}.` }, attachments });
  await api.get(`/v1/sessions/${token}/summary?token=${token}`);

  const { events } = await backEnd.client.temporal.workflow.getHandle(id).fetchHistory();
  const payloadsAsText = function (key, value) {
    return this[key]?.data instanceof Uint8Array ? Buffer.from(this[key].data).toString() : value;
  };
  const history = JSON.stringify(structuredClone(events), payloadsAsText);
  const transcript = JSON.stringify(await backEnd.client.transcript(id));
  for (const text of [history, transcript, api.logged.join('')]) {
    expect(text).toContain('[redacted]');
    expect(text).toContain('maria');
    expect(text).not.toContain('0123456789abcdef');
  }
});

test('a client that an outside tool makes from /openapi.json drives a session', async () => {
  const { url } = await serve(backEnd);
  const axiosConfigDefaults = {
    baseURL: url,
    proxy: false as const,
    headers: { Authorization: `Bearer ${TOKENS.maria.token}` },
  };
  const made: any = await new OpenAPIClientAxios({ definition: `${url}/openapi.json`, axiosConfigDefaults }).init();
  const { id } = newSession();
  const { messageId, cursor } = (await made.sendMessage({ id }, { text: 'Run `touch denied`', ...ASKING })).data;
  const pending = async () => (await made.getStatus({ id })).data.pendingApprovals;
  await expect.poll(pending, { timeout: 60_000 }).toHaveLength(1);
  await made.answerApproval({ id, approvalId: (await pending())[0].id }, { allow: false, reason: 'Not today.' });
  expect((await made.getResult({ id, messageId, cursor })).data.text).toContain('Not today.');
  expect((await made.listSessions({ search: id })).data.sessions).toMatchObject([{ id }]);
});
