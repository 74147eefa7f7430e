import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cli, inRepository } from '../support/cli.js';
import { callerOf, newSession, refusal, TOKENS } from '../support/http.js';
import { needs } from '../support/needs.js';
import { bash, echo, PATIENTLY } from '../support/scripts.js';

function script(request) {
  if (request.results.length > 0) return echo(request);
  const command = /Run `(.*)`/s.exec(request.lastText)?.[1];
  return command ? bash(command) : { text: 'Never whole.', stream: { fault: 'hang' } };
}

async function serve({ start, queue }, args = [], env = {}) {
  const server = start(['serve', '--listen', '127.0.0.1:0', '--task-queue', queue, ...args], { env });
  const [, url] = await server.said(/Listening on (\S+)\n/);
  return { ...server, ...callerOf(url), url };
}

function filesHolding(text: string, folder: string) {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name));
  return paths.filter((path) => statSync(path).isFile() && readFileSync(path).includes(text));
}

test("with no set-up it makes a token, runs the manual's walk-through, and keeps the token to itself", async (context) => {
  await needs(context, 'jq');
  const c = await cli({ script, embedded: true, config: { logLevel: 'debug' } });
  const server = await serve(c);
  const [, token] = await server.said(/Sign in: \S+\/#token=(\S+)\n/);

  const [, steps] = /```sh\n(.*?)```/s.exec(readFileSync(inRepository('docs/reference/http.md'), 'utf8'));
  const env = { API: server.url, PERDURE_API_TOKEN: token };
  const { stdout } = await c.launch('bash', ['-eo', 'pipefail', '-c', steps], { env }).done;
  expect(stdout).toMatch(/"command": "touch hello".*"outcome": "answered".*"type":"turn_end".*"removed":\["tour"\]/s);
  expect(stdout).toContain('"tool":"Bash","outcome":"done"');

  // As when the operator sends the output to a file that the agent then reads.
  c.write('serve.out', server.output.stdout);
  const { path } = newSession();
  const text = `Run \`cat ${join(c.workspace, 'serve.out')}\``;
  await server.post(`${path}/messages`, { id: 'm', text }, { token });
  expect((await server.get(`${path}/messages/m/result`, { token })).body.text).toContain('#token=[redacted]');
  expect((await server.get(`${path}/summary`, { token })).body.temporalUrl).toMatch(/^http:.*\/workflows\//);

  const { code, stderr } = await server.kill('SIGTERM');
  expect(code).toBe(0);
  expect(stderr).toContain('"caller":"operator"');
  expect(stderr).not.toContain(token);
  for (const folder of ['store', 'temporal']) expect(filesHolding(token, join(c.home, folder))).toEqual([]);
});

test('a stream resumes on another server when one is killed, and an untrusted project lets nobody in', async () => {
  const project = { version: 1, serve: { tokens: { app: TOKENS.app }, allowedHosts: ['other.example'] } };
  const config = { logLevel: 'warn', serve: { temporalUiUrl: 'http://127.0.0.1:1/' } };
  const c = await cli({ script, config, files: { 'perdure.json': JSON.stringify(project) } });
  const env = { PERDURE_API_TOKEN: TOKENS.maria.token };
  const [front, whole] = await Promise.all([
    serve(c, ['--no-worker'], { ...env, ANTHROPIC_API_KEY: undefined }),
    serve(c, [], env),
  ]);
  await front.said(/not trusted.*serve\.tokens/);
  expect(await front.get('/v1/me', TOKENS.app)).toMatchObject(refusal(401, 'unauthorized'));
  expect(await front.get('/v1/me', { headers: { Host: 'other.example' } })).toMatchObject(refusal(403, 'forbidden'));

  const { id, path } = newSession();
  await expect.poll(async () => (await front.get('/readyz')).status, PATIENTLY).toBe(200);
  const { text } = (await front.turn(path, 'Run `env`')).body;
  expect(text).toContain('PATH=');
  expect(text).not.toContain('PERDURE_API_TOKEN');
  expect((await front.get(`${path}/summary`)).body.temporalUrl).toBe(
    `http://127.0.0.1:1/namespaces/default/workflows/${id}`,
  );

  const { cursor } = (await front.post(`${path}/messages`, { text: 'Hang.' })).body;
  const events = `${path}/events?cursor=${cursor}`;
  const before = await front.events(events, ({ type }) => type === 'delta');
  expect((await front.kill()).stdout).not.toContain('token');
  await whole.post(`${path}/interrupt`);
  const headers = { 'Last-Event-ID': before.at(-1).cursor };
  const after = await whole.events(events, ({ type }) => type === 'turn_end', { headers });
  expect([...before, ...after]).toEqual(await whole.events(events, ({ type }) => type === 'turn_end'));

  const taken = ['serve', '--no-worker', '--listen', new URL(whole.url).host];
  expect(
    await Promise.all([
      c.exec(taken),
      c.exec(taken, { env: { PERDURE_API_TOKEN: 'two words, 0123456789' } }),
      c.exec([...taken, '--model', 'a']),
    ]),
  ).toMatchObject([
    { code: 1, stderr: expect.stringContaining('the port is in use') },
    { code: 2, stderr: expect.stringContaining('PERDURE_API_TOKEN: expected') },
    { code: 2, stderr: expect.stringContaining("cannot be used with option '--model") },
  ]);
});
