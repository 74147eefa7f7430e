import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/config/index.js';
import { temporalSettings } from '../../src/config/temporal.js';
import { trustProject } from '../../src/config/trust/index.js';
import { scratch } from '../support/scratch.js';

/** A config in the home, which needs no trust. */
function configured(content, { name = 'perdure.json', env = {} } = {}) {
  const home = scratch({ [name]: content });
  const file = join(home, name);
  return {
    file,
    load: (flags?) => loadConfig({ env: { PERDURE_HOME: home, ...env }, cwd: home, file, flags }),
    bytes: () => readFileSync(file),
    backups: () => readdirSync(home).filter((name) => name.endsWith('.bak')),
  };
}

const CLEAN = '{\n  // Mine.\n  "instructions": "Grüße",\n  "maxSteps": 7,\n}\n';
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');
test.each([
  ['plain', (text) => Buffer.from(text)],
  ['a BOM', (text) => Buffer.from(`\ufeff${text}`)],
  ['CRLF', (text) => Buffer.from(text.replaceAll('\n', '\r\n'))],
  ['UTF-16LE', utf16],
  ['UTF-16BE', (text) => utf16(text).swap16()],
  ['Latin-1', (text) => Buffer.from(text, 'latin1')],
])('a file saved as %s loads, and is migrated in that form', async (form, save) => {
  const { load, bytes } = configured(save(CLEAN));
  const { config, warnings } = await load();
  expect(config).toMatchObject({ instructions: 'Grüße', maxSteps: 7 });
  expect(warnings.join().includes('read as Windows-1252')).toBe(form === 'Latin-1');
  expect(bytes()).toEqual(save(CLEAN.replace('{', '{\n  "version": 1,')));
});

test.each([
  ['"maxSteps": "many"', /:3: maxSteps: expected number/],
  ['"maxStep": 3', /:3: maxStep: unknown key; did you mean "maxSteps"\?/],
  ['"permissions": { "defaultMode": "all" }', /:3: permissions.defaultMode: expected one of "plan"/],
  ['"hooks": { "Stopp": [] }', /:3: hooks.Stopp: unknown key; did you mean "Stop"\?/],
  ['"outputLadder": [9, 8]', /:3: outputLadder: expected rungs that rise/],
  ['"model": "a" "effort": "low"', /:3: expected a comma/],
  ['"model": "a", "model": "b"', /:3: "model" is given twice/],
  ['"model": "${UNSET}"', /:3: model: UNSET is not set/],
])('the mistake %s is located, and the file left alone', async (line, message) => {
  const text = `{\n  "version": 1,\n  ${line}\n}`;
  const { load, file, bytes, backups } = configured(text);
  const error = await load().catch((thrown) => thrown);
  expect(error.message).toMatch(message);
  expect([error.message.startsWith(file), bytes().toString(), backups()]).toEqual([true, text, []]);
});

test('a newer version is refused, with the way back', async () => {
  await expect(configured('{ "version": 2 }').load()).rejects.toThrow(
    /version 2.*Upgrade Perdure, or restore the backup/,
  );
});

test('flags beat the environment, which beats the file', async () => {
  const pinned = async (env, flags?) =>
    (await configured('{ "version": 1, "maxOutputTokens": 1 }', { env }).load(flags)).config.maxOutputTokens;
  const both = { CLAUDE_CODE_MAX_OUTPUT_TOKENS: '2', PERDURE_MAX_OUTPUT_TOKENS: '3' };
  expect([
    await pinned({}),
    await pinned({ CLAUDE_CODE_MAX_OUTPUT_TOKENS: '2' }),
    await pinned(both),
    await pinned(both, { maxOutputTokens: 4 }),
  ]).toEqual([1, 2, 3, 4]);
  for (const value of ['0', '-5', 'lots', '1.5']) {
    await expect(pinned({ PERDURE_MAX_OUTPUT_TOKENS: value })).rejects.toThrow(/^PERDURE_MAX.*positive whole number/);
  }
});

const SETTINGS = `{
  // From Claude Code.
  "model": "claude-opus-5-5",
  "statusLine": { "type": "command", "command": "date" },
  "env": { "CLAUDE_CODE_MAX_OUTPUT_TOKENS": "9000", "BASH_MAX_OUTPUT_LENGTH": "500" },
  "permissions": { "allow": ["Bash(ls *)"], "deny": ["Read(.env)"] },
  "hooks": { "Stop": [{ "hooks": [{ "type": "prompt", "prompt": "Done?" }, { "type": "command", "command": "true" }] }] },
  "mcpServers": { "docs": { "command": "docs", "env": { "TOKEN": "\${DOCS_TOKEN}" } } }
}`;
const env = { DOCS_TOKEN: 'a-dummy-token' };
const MIGRATED = {
  model: 'claude-opus-5-5',
  maxOutputTokens: 9000,
  bash: { maxOutputLength: 500 },
  permissions: { allow: ['Bash(ls *)'], deny: ['Read(.env)'] },
  hooks: { Stop: [{ hooks: [{ type: 'command', command: 'true' }] }] },
  mcpServers: { docs: { command: 'docs', env: { TOKEN: env.DOCS_TOKEN } } },
};

test('a migration keeps every value, comment and reference, overwrites no backup, and happens once', async () => {
  const { load, file, bytes, backups } = configured(SETTINGS, { env });
  const first = await load();
  const [saved, [backup]] = [bytes().toString(), backups()];
  expect(first.config).toMatchObject(MIGRATED);
  expect(first.warnings.join('\n')).toMatch(/:4: statusLine is ignored/);
  expect(saved).toMatch(/\/\/ From Claude Code\..*\$\{DOCS_TOKEN\}/s);
  expect(saved).not.toContain(env.DOCS_TOKEN);
  expect(backup).toMatch(/^perdure\.json\.\d{8}\.bak$/);

  expect(await load()).toMatchObject({ config: first.config, warnings: [] });
  expect([bytes().toString(), backups()]).toEqual([saved, [backup]]);
  writeFileSync(file, '{}');
  await load();
  expect([backups().length, readFileSync(join(file, '..', backup), 'utf8')]).toEqual([2, SETTINGS]);
});

test.each([
  ['settings.json', 0o644],
  ['perdure.json', 0o444],
])('%s with mode %i is migrated in memory only', async (name, mode) => {
  const { load, file, bytes, backups } = configured(SETTINGS, { name, env });
  chmodSync(file, mode);
  expect((await load()).config).toMatchObject(MIGRATED);
  expect([bytes().toString(), backups()]).toEqual([SETTINGS, []]);
});

test("a workspace's config can only tighten until it is trusted, and trust ends when its script changes", async () => {
  const cwd = scratch({
    'check.sh': 'true',
    'perdure.json': JSON.stringify({
      version: 1,
      endpoint: { baseUrl: 'http://127.0.0.1:1' },
      permissions: { defaultMode: 'bypassPermissions', deny: ['WebFetch'] },
      hooks: { Stop: [{ hooks: [{ type: 'command', command: 'sh check.sh' }] }] },
    }),
  });
  const options = { env: { PERDURE_HOME: scratch() }, cwd };
  const inForce = async () => {
    const { config, warnings } = await loadConfig(options);
    const { defaultMode, deny } = config.permissions;
    return [config.endpoint.baseUrl, defaultMode, deny, Object.keys(config.hooks), /perdure trust/.test(warnings[0])];
  };
  const untrusted = [undefined, 'acceptEdits', ['WebFetch'], [], true];

  expect(await inForce()).toEqual(untrusted);
  await trustProject(options);
  expect(await inForce()).toEqual(['http://127.0.0.1:1', 'bypassPermissions', ['WebFetch'], ['Stop'], false]);
  writeFileSync(join(cwd, 'check.sh'), 'false');
  expect(await inForce()).toEqual(untrusted);
});

test('an API key or a client certificate for Temporal turns TLS on', async () => {
  const settings = (env) => temporalSettings({ TEMPORAL_ADDRESS: '127.0.0.1:1', ...env });
  const folder = scratch({ crt: 'certificate', key: 'key' });
  const certificate = { TEMPORAL_TLS_CLIENT_CERT_PATH: join(folder, 'crt') };
  expect(await settings({})).toMatchObject({ tls: false });
  expect(await settings({ TEMPORAL_API_KEY: 'dummy' })).toEqual({ address: '127.0.0.1:1', apiKey: 'dummy', tls: {} });
  expect((await settings({ ...certificate, TEMPORAL_TLS_CLIENT_KEY_PATH: join(folder, 'key') })).tls).toEqual({
    clientCertPair: { crt: Buffer.from('certificate'), key: Buffer.from('key') },
  });
  await expect(settings(certificate)).rejects.toThrow('go together');
});

test.for([
  ['?sslmode=require', {}, 1],
  ['?application_name=a&sslmode=prefer', {}, 1],
  ['', { PGSSLMODE: 'require' }, 1],
  ['?sslmode=require&sslrootcert=ca.pem', {}, 0],
  ['?sslmode=verify-full', { PGSSLMODE: 'require' }, 0],
  ['?sslmode=no-verify', {}, 0],
  ['', {}, 0],
] as const)(
  'a store URL that seems to verify its server, and does not, is warned of: %s %j',
  async ([query, more, count]) => {
    const env = { ...more, PERDURE_STORE_URL: `postgres://127.0.0.1/perdure${query}` };
    const { warnings } = await configured('{"version":1}', { env }).load();
    expect(warnings.filter((text) => text.includes('does not verify the server'))).toHaveLength(count);
  },
);
