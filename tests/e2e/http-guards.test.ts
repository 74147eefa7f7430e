import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { expect, onTestFinished, test } from 'vitest';
import { serveSettings } from '../../src/config/serve.js';
import { NO_TOTALS } from '../../src/policy/spend.js';
import { Service } from '../../src/service/index.js';
import { eventsIn, newSession, refusal, serve, sharedBackEnd, TOKENS } from '../support/http.js';
import { scratch } from '../support/scratch.js';
import { entry, record, warnings } from '../support/store-samples.js';

const backEnd = sharedBackEnd();
const PATIENT = { timeout: 60_000 };

async function storedSession() {
  const session = newSession();
  await backEnd.store.putEntry(session.id, entry('a'));
  await backEnd.store.saveSession(record(session.id, { totals: NO_TOTALS }));
  return session;
}

test('every route under /v1 needs a token, and the role that the description gives it', async () => {
  const api = await serve(backEnd);
  const { paths } = (await api.get('/openapi.json', { token: '' })).body;
  const guarded = {};
  for (const [template, methods] of Object.entries<any>(paths).filter(([path]) => path.startsWith('/v1/'))) {
    for (const [method, { operationId, description }] of Object.entries<any>(methods)) {
      const statusWith = async (token) => (await api.call(method, template.replace(/[{}]/g, ''), { token })).status;
      expect([await statusWith(''), await statusWith('unknown')]).toEqual([401, 401]);
      const admitted = [];
      for (const { token, role } of Object.values(TOKENS)) if ((await statusWith(token)) !== 403) admitted.push(role);
      expect(description).toContain(`\`${admitted[0]}\``);
      if (admitted.length < 3) guarded[operationId] = admitted.join(' ');
    }
  }
  expect(guarded).toEqual({
    sendMessage: 'send approve',
    answerQuestion: 'send approve',
    interruptSession: 'send approve',
    forkSession: 'send approve',
    answerApproval: 'approve',
    deleteSession: 'approve',
    undoChanges: 'approve',
    moveSession: 'approve',
    killCommands: 'approve',
    listSchedules: 'approve',
    createSchedule: 'approve',
    pauseSchedule: 'approve',
    resumeSchedule: 'approve',
    deleteSchedule: 'approve',
  });
  expect((await api.get('/healthz', { token: '' })).status).toBe(200);
});

test('a token is made only where none is given, and is not logged', async () => {
  const made = await serve(backEnd, { tokens: {} });
  const [, token] = made.signInUrl.split('/#token=');
  expect((await made.get('/v1/me', { token })).body).toEqual({ name: 'operator', role: 'approve' });
  expect(made.logged.join('')).not.toContain(token);

  const given = await serve(backEnd, { tokens: {} }, { apiToken: token });
  expect([given.signInUrl, (await given.get('/v1/me', { token })).body.name]).toEqual([undefined, 'api']);
});

test.each([
  [{ address: '8710' }, 'address'],
  [{ allowedHosts: ['https://agents.example.com'] }, 'allowedHosts.0'],
  [{ tokens: { a: { token: 'short', role: 'read' } } }, 'tokens.a.token'],
  [{ tokens: { a: TOKENS.app, b: TOKENS.app } }, 'tokens'],
])('the settings %j are refused', (settings, field) => {
  expect(serveSettings.safeParse(settings).error.issues[0].path.join('.')).toBe(field);
});

test('another site is refused, by cross-site request or by rebinding, even with a token', async () => {
  const api = await serve(backEnd, { allowedHosts: ['agents.example.com'] });
  const from = (headers) => api.get('/v1/me', { headers });
  for (const Origin of ['https://other.example', 'http://127.0.0.1:1', 'null']) {
    expect(await from({ Origin })).toMatchObject(refusal(403, 'forbidden', 'Origin'));
  }
  const rebound = { Host: 'other.example:8710', Origin: 'http://other.example:8710' };
  expect(await from(rebound)).toMatchObject(refusal(403, 'forbidden', 'Host'));
  const preflight = await api.call('OPTIONS', '/v1/me', { token: '', headers: { Origin: 'https://other.example' } });
  expect([preflight.status, preflight.headers['access-control-allow-origin']]).toEqual([403, undefined]);

  const own = [{ Origin: api.url }, { Host: 'localhost:8710' }, { Host: '[::1]:8710' }, { Host: 'agents.example.com' }];
  for (const headers of [...own, { Origin: 'https://agents.example.com' }])
    expect((await from(headers)).status).toBe(200);
});

test("the console's files need no token, come under a strict policy, and are all that is served", async () => {
  const folder = scratch({ 'console/index.html': '<p>Console</p>', 'console/app.js': '1', private: 'Private.' });
  const api = await serve(backEnd, {}, { consoleFolder: join(folder, 'console') });
  const page = await api.get('/', { token: '' });
  expect(page.body).toBe('<p>Console</p>');
  expect(page.headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
  expect((await api.get('/app.js', { token: '' })).headers['content-type']).toContain('text/javascript');
  for (const path of ['/../private', '/..%2fprivate']) {
    expect(await api.get(path), path).toMatchObject(refusal(404, 'not_found'));
  }
  expect(await api.get('/%2e%2e/private')).toMatchObject(refusal(400, 'invalid_request'));
});

test('a mistake is answered in one shape, with the field at fault', async () => {
  const [api, { path }] = [await serve(backEnd), await storedSession()];
  const send = (body, more?) => api.post(`${path}/messages`, body, more);
  const deep = `{"text":"a","input":{"outputSchema":{"a":${'['.repeat(20_000)}${']'.repeat(20_000)}}}}`;
  const mistakes = [
    [send({ text: ' ' }), 'text'],
    [send({ text: 'a', sender: 'somebody else' }), 'sender'],
    [send({ text: 'a', input: { maxSteps: 0 } }), 'input.maxSteps'],
    [send({ text: 'a', attachments: [{ name: 'a', data: '?' }] }), 'attachments.0.data'],
    [send(deep), 'input'],
    [send('{'), undefined],
    [api.get('/v1/sessions?state=asleep'), 'state.0'],
    [api.get('/v1/sessions?stat=running'), 'stat'],
    [api.get(`${path}/diff?from=2&to=1`), 'from'],
    [api.get(`${path}/diff?from=99`), 'from'],
    [api.post(`${path}/forks`, { step: 99 }), 'step'],
    [api.post(`${path}/forks`, { sessionId: TOKENS.app.token }), 'sessionId'],
    [api.post(`${newSession(TOKENS.app.token).path}/messages`, { text: 'a' }), 'id'],
    [api.get('/v1/sessions?page=nonsense'), 'page'],
    [api.get(`${path}/transcript?limit=0`), 'limit'],
    [api.get(`${path}/events?cursor=nonsense`), 'cursor'],
  ] as const;
  for (const [answer, field] of mistakes) expect(await answer).toMatchObject(refusal(400, 'invalid_request', field));
  expect(await api.get(`${path}/diff`)).toMatchObject(refusal(409, 'conflict'));
  const badHost = { headers: { Host: 'a b' } };
  expect(await api.get('/healthz', badHost)).toMatchObject(refusal(400, 'invalid_request'));
  const form = { headers: { 'Content-Type': 'text/plain' } };
  expect(await send({ text: 'a' }, form)).toMatchObject(refusal(415, 'unsupported_media_type', 'Content-Type'));
  for (const route of ['', '/events', '/steps', '/diff', '/messages/m/result']) {
    expect(await api.get(newSession().path + route)).toMatchObject(refusal(404, 'not_found'));
  }
});

test('bodies and uploads are limited, whether or not they state their length', async () => {
  const [api, { path }] = [await serve(backEnd, { limits: { bodyBytes: 100, uploadBytes: 1000 } }), newSession()];
  const tooLarge = refusal(413, 'too_large');
  expect(await api.post(`${path}/answers`, { text: 'x'.repeat(200) })).toMatchObject(tooLarge);
  expect((await api.post(`${path}/messages`, { text: ' '.repeat(200) })).status).toBe(400);
  // The body never comes, so the answer cannot have waited for it.
  expect(await api.post(`${path}/messages`, '', { headers: { 'Content-Length': '1001' } })).toMatchObject(tooLarge);
  const chunked = { headers: { 'Transfer-Encoding': 'chunked' } };
  expect(await api.post(`${path}/messages`, { text: 'x'.repeat(2000) }, chunked)).toMatchObject(tooLarge);
});

test('each token has a rate of its own', async () => {
  const api = await serve(backEnd, { limits: { requestsPerMinute: 1 } });
  expect((await api.get('/v1/me')).status).toBe(200);
  const refused = await api.get('/v1/me');
  expect(refused).toMatchObject(refusal(429, 'rate_limited'));
  expect(Number(refused.headers['retry-after'])).toBeGreaterThan(0);
  expect((await api.get('/v1/me', TOKENS.reader)).status).toBe(200);
});

test('a quiet stream is kept alive, and holds its place until its reader leaves', async () => {
  const api = await serve(backEnd, { limits: { openStreams: 1 } }, { keepAliveMs: 10 });
  const { path } = await storedSession();
  const stream = await api.open('GET', `${path}/events`);
  let heard = '';
  stream.on('data', (text) => {
    heard += text;
  });
  await expect.poll(() => heard, PATIENT).toContain(': keep-alive\n\n');
  expect(await api.get(`${path}/events`)).toMatchObject(refusal(429, 'too_many_streams'));
  expect(await api.get(`${path}/messages/m/result`)).toMatchObject(refusal(429, 'too_many_streams'));
  stream.destroy();
  await expect.poll(async () => (await api.get(`${path}/events?follow=false`)).status, PATIENT).toBe(200);
});

test("a slow reader's backlog stays in the store, and it misses nothing", async () => {
  const { id, path } = await storedSession();
  const COUNT = 1000;
  for (let n = 0; n < COUNT; n++) await backEnd.store.publish(id, warnings(`${n} ${'x'.repeat(50_000)}`));
  let taken = 0;
  async function* feed(...args) {
    for await (const event of await backEnd.service.feed(...args)) {
      taken++;
      yield event;
    }
  }
  const api = await serve({ service: { as: () => ({ feed }) } });

  const stalled = await api.open('GET', `${path}/events?follow=false`);
  // In the time that a quick reader takes for all of it, the stalled one gets only what the sockets hold.
  expect(await (await serve(backEnd)).events(`${path}/events?follow=false`)).toHaveLength(COUNT);
  expect(taken).toBeLessThan(COUNT / 2);
  const numbers = [];
  for await (const { message } of eventsIn(stalled)) numbers.push(Number.parseInt(message, 10));
  expect(numbers).toEqual([...Array(COUNT).keys()]);
});

test('with no worker it says so, and starts nothing', async () => {
  const [api, fresh, waiting] = [await serve(backEnd), newSession(), newSession()];
  const { messageId } = await backEnd.client.start({ prompt: 'Hello.' }, { sessionId: waiting.id });
  onTestFinished(() => backEnd.client.temporal.workflow.getHandle(waiting.id).terminate());
  const answers = await Promise.all([
    api.post(`${fresh.path}/messages`, { text: 'Hello.' }),
    api.get(waiting.path),
    api.get(`${waiting.path}/messages/${messageId}/result`),
    api.post(`${waiting.path}/approvals/a`, { allow: true }),
    api.get('/readyz'),
  ]);
  for (const answer of answers) expect(answer).toMatchObject(refusal(503, 'no_worker'));
  expect((await api.get(fresh.path)).status).toBe(404);
});

test('with no Temporal it says so, and still serves what is stored', async () => {
  // Port 0 can never be listened on.
  const connection = Connection.lazy({ address: '127.0.0.1:0' });
  const service = await Service.open({
    ...backEnd,
    namespace: 'default',
    connect: async () => new Client({ connection }),
  });
  // The connection stays open: the SDK throws from a timer if it is closed between two of its retries.
  onTestFinished(() => service.close());
  const [api, { id, path }] = [await serve({ service }), await storedSession()];
  const [list, ...answers] = await Promise.all([
    api.get(`/v1/sessions?search=${id}`),
    api.post(`${path}/messages`, { text: 'Hello.' }),
    api.get(path),
    api.get(`${path}/messages/m/result`),
    api.post(`${path}/interrupt`),
  ]);
  for (const answer of answers) expect(answer).toMatchObject(refusal(503, 'no_temporal'));
  expect(list.body).toMatchObject({ live: false, sessions: [{ id }] });
  expect((await api.get(`${path}/transcript`)).body.entries).toHaveLength(1);
});
