import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporalNamespace, temporalSettings, unusedTemporalSettings } from '../../src/config/temporal.js';
import { loadDataConverter } from '../../src/worker/locate.js';
import { scratch } from '../support/scratch.js';

const PROFILES = `
[profile.default]
address = "127.0.0.1:1"

[profile.prod]
address = "127.0.0.1:2"
namespace = "orders"
api_key = "dummy-key"
grpc_meta = { "x-team" = "billing" }

[profile.mutual]
tls = { client_cert_data = "certificate", client_key_data = "key" }
`;

const fileWith = (text: string) => ({
  TEMPORAL_CONFIG_FILE: join(scratch({ 'temporal.toml': text }), 'temporal.toml'),
});

test('a profile says where Temporal is, and a variable beats it', async () => {
  const env = { ...fileWith(PROFILES), TEMPORAL_PROFILE: 'prod' };
  const expected = { address: '127.0.0.1:2', apiKey: 'dummy-key', tls: {}, metadata: { 'x-team': 'billing' } };
  expect([await temporalSettings(env), temporalNamespace(env)]).toEqual([expected, 'orders']);

  const variables = { TEMPORAL_ADDRESS: '127.0.0.1:3', TEMPORAL_TLS: 'FALSE', TEMPORAL_API_KEY: '' };
  expect(await temporalSettings({ ...env, ...variables, TEMPORAL_GRPC_META_X_TEAM: 'ops' })).toEqual({
    ...expected,
    address: '127.0.0.1:3',
    tls: false,
    metadata: { 'x-team': 'ops' },
  });
});

test('the default profile is found where Temporal keeps it', async () => {
  const places = ['.config', 'Library/Application Support'].map((folder) => `${folder}/temporalio/temporal.toml`);
  const homeWith = (text: string) => ({ HOME: scratch(Object.fromEntries(places.map((place) => [place, text]))) });
  expect((await temporalSettings(homeWith(PROFILES))).address).toBe('127.0.0.1:1');
  expect((await temporalSettings(homeWith('# Nothing yet.'))).address).toBeUndefined();
  expect((await temporalSettings({ HOME: scratch() })).address).toBeUndefined();
});

test('whoever names a profile or a file never gets the embedded server', async () => {
  expect(await temporalSettings({ ...fileWith(PROFILES), TEMPORAL_PROFILE: 'mutual' })).toMatchObject({
    address: '127.0.0.1:7233',
    tls: { clientCertPair: { crt: Buffer.from('certificate'), key: Buffer.from('key') } },
  });
  const refusals = [
    [{ ...fileWith(PROFILES), TEMPORAL_PROFILE: 'prdo' }, /has no profile named prdo/],
    [fileWith('[profile.prod]'), /has no profile named default/],
    [{ HOME: scratch(), TEMPORAL_PROFILE: 'prod' }, /Cannot read .*temporal\.toml: ENOENT/],
    [{ TEMPORAL_PROFILE: 'prod' }, /set TEMPORAL_CONFIG_FILE/],
    [fileWith('[profile.default]\napi_key = dummy-key'), /^Cannot read [^\n]*$/],
  ] as const;
  for (const [env, message] of refusals) await expect(temporalSettings(env)).rejects.toThrow(message);
});

test('settings that need an address are named when there is none', () => {
  const env = { TEMPORAL_NAMESPACE: 'orders', TEMPORAL_API_KEY: 'dummy-key' };
  expect(unusedTemporalSettings(env)).toEqual(['TEMPORAL_NAMESPACE', 'TEMPORAL_API_KEY']);
  expect(unusedTemporalSettings({ ...env, TEMPORAL_ADDRESS: '127.0.0.1:1' })).toEqual([]);
  expect(unusedTemporalSettings({ TEMPORAL_NAMESPACE: 'default' })).toEqual([]);
});

test('a converter module is loaded in either format, and one that gives no converter is refused', async () => {
  const folder = scratch({
    'named.mjs': 'export const dataConverter = { payloadCodecs: [] };',
    'common.cjs': 'Object.assign(module.exports, { dataConverter: { payloadCodecs: [] } });',
    'codec.mjs': 'export default { encode() {}, decode() {} };',
  });
  const load = (name: string) => loadDataConverter({ PERDURE_DATA_CONVERTER: join(folder, name) });
  expect([await load('named.mjs'), await load('common.cjs')]).toEqual([{ payloadCodecs: [] }, { payloadCodecs: [] }]);
  await expect(load('codec.mjs')).rejects.toThrow('must export dataConverter');
  await expect(load('absent.mjs')).rejects.toThrow('PERDURE_DATA_CONVERTER: cannot load');
});

test('a profile reads the same however it was saved, and a mistake in it is named', async () => {
  const prod = (text: string | Buffer) => temporalSettings({ ...fileWith(text as string), TEMPORAL_PROFILE: 'prod' });
  const marked = `\ufeff${PROFILES.replaceAll('\n', '\r\n')}`;
  for (const saved of [marked, Buffer.from(marked, 'utf16le')]) expect(await prod(saved)).toEqual(await prod(PROFILES));
  await expect(prod('[profile.prod]\naddress = 7233')).rejects.toThrow(/in the profile prod, address: .*string/);
  await expect(prod('[profile.prod.tls]\nclient_key_path = "k"\nclient_key_data = "k"')).rejects.toThrow(
    'both client_key_path and client_key_data',
  );
});
