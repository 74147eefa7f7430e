import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newSession, refusal, serve, sharedBackEnd, TOKENS } from '../support/http.js';
import { bash, echo, uniqueId } from '../support/scripts.js';

const backEnd = sharedBackEnd((request) => {
  if (request.results.length > 0) return echo(request);
  return request.text.includes('Start a server.') ? bash('sleep 600', { run_in_background: true }) : bash('touch made');
});

test('a refusal has the same code and field in the library as over HTTP', async () => {
  const [api, { id, path }] = [await serve(backEnd), newSession()];
  await api.turn(path, 'Go.', { input: { idleTimeout: 600 } });
  const cases = [
    ['kill', 'kill', { command: 'none' }, 404, { code: 'not_found', field: 'command' }],
    ['move', 'move', {}, 409, { code: 'conflict' }],
    ['fork', 'forks', { step: 99 }, 400, { code: 'invalid_request', field: 'step' }],
    ['undo', 'undo', { to: 99 }, 400, { code: 'invalid_request', field: 'to' }],
    ['answer', 'answers', { text: 'Yes.' }, 409, { code: 'conflict' }],
  ] as const;
  for (const [method, route, input, status, error] of cases) {
    await expect(backEnd.client[method](id, input)).rejects.toMatchObject({ name: 'InputError', ...error });
    expect(await api.post(`${path}/${route}`, input)).toMatchObject({ status, body: { error } });
  }
  await expect(backEnd.client.delete(id)).rejects.toMatchObject({ code: 'conflict' });
  await backEnd.client.delete(id, { force: true });
  expect(await api.get(`${path}/summary`)).toMatchObject(refusal(404, 'not_found'));
});

test("a worker's refusal names its field", async () => {
  const api = await serve(backEnd);
  const cases = [
    [{ workspace: '/' }, 'workspace'],
    [{ outputSchema: { type: 'nonsense' } }, 'outputSchema'],
    [{ permissions: { deny: ['Bsah'] } }, 'permissions.deny'],
  ] as const;
  for (const [input, field] of cases) {
    const { path } = newSession();
    const sent = await api.post(`${path}/messages`, { text: 'Go.', input });
    const answer = sent.status === 200 ? await api.get(`${path}/messages/${sent.body.messageId}/result`) : sent;
    expect(answer).toMatchObject(refusal(400, 'invalid_request', field));
  }
});

test('a background command is stopped over HTTP, and the workspace deleted', async () => {
  const [api, { id, path }] = [await serve(backEnd), newSession()];
  await api.turn(path, 'Start a server.', { input: { idleTimeout: 600 } });
  const commands = [{ id: expect.any(String), subject: 'sleep 600', stopped: true }];
  expect(await api.post(`${path}/kill`, {})).toMatchObject({ status: 200, body: { commands } });
  expect((await api.post(`${path}/kill`, {})).body).toEqual({ commands: [] });
  const { body } = await api.call('DELETE', `${path}?force=true&removeWorkspace=true`);
  expect(body).toMatchObject({ removed: [id], workspaces: [{ session: id, fate: 'removed' }] });
});

test('the service itself refuses a caller whose role is too low', async () => {
  const service = backEnd.service.as({ name: 'app', role: 'send' });
  for (const operation of ['undo', 'move', 'kill', 'delete', 'listSchedules'])
    await expect(service[operation]('any')).rejects.toMatchObject({ code: 'forbidden' });
});

test('changes are undone over HTTP, as a dry run said', async () => {
  const [api, { path }] = [await serve(backEnd), newSession()];
  await api.turn(path, 'Go.');
  const { workspace } = (await api.get(`${path}/summary`)).body;
  expect(await api.post(`${path}/undo`, {}, TOKENS.app)).toMatchObject(refusal(403, 'forbidden'));
  const preview = await api.post(`${path}/undo`, { dryRun: true });
  expect(preview.body).toMatchObject({ removed: ['made'], skipped: [] });
  expect(existsSync(join(workspace, 'made'))).toBe(true);
  expect((await api.post(`${path}/undo`, {})).body).toEqual(preview.body);
  expect(existsSync(join(workspace, 'made'))).toBe(false);
});

test('a schedule is made, paused and deleted over HTTP, and says when it fires next', async () => {
  const [api, id] = [await serve(backEnd), uniqueId()];
  const [path, plan] = [`/v1/schedules/${id}`, { input: { prompt: 'Go.' }, cron: '0 7 1 1 *' }];
  const next = expect.stringMatching(/-01-01T07:00:00/);
  expect(await api.post(path, plan)).toMatchObject({ status: 201, body: { id, next, warnings: [] } });
  expect(await api.post(path, plan)).toMatchObject(refusal(409, 'conflict'));
  expect(await api.post(`${path}x`, { ...plan, cron: 'soon' })).toMatchObject(refusal(400, 'invalid_request', 'cron'));
  expect((await api.post(`${path}/pause`)).status).toBe(204);
  await expect
    .poll(async () => (await api.get('/v1/schedules')).body.schedules, { timeout: 60_000 })
    .toContainEqual({ id, when: '0 7 1 1 * (UTC)', prompt: 'Go.', paused: true });
  expect((await api.call('DELETE', path)).status).toBe(204);
  expect(await api.post(`${path}/resume`)).toMatchObject(refusal(404, 'not_found'));
});
