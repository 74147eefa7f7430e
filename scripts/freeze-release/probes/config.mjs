import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

const ALL_VARIABLES = {
  ANTHROPIC_API_KEY: 'dummy-key-from-the-environment',
  ANTHROPIC_BASE_URL: 'http://127.0.0.1:1/from-the-environment',
  BASH_MAX_OUTPUT_LENGTH: '4321',
  BRAVE_API_KEY: 'dummy-brave-key-from-the-environment',
  PERDURE_HOST_NAME: 'from-the-environment',
  PERDURE_HTTP_ADDRESS: '127.0.0.1:2',
  PERDURE_LOG_LEVEL: 'error',
  PERDURE_MAX_OUTPUT_TOKENS: '1234',
  PERDURE_MODEL: 'claude-haiku-5-5',
  PERDURE_STORE_URL: 'postgres://127.0.0.1:1/from-the-environment',
};

/** What the command makes of a config file: alone, and beneath every variable that sets a key. */
export async function readConfig({ exec, workspace }, text) {
  writeFileSync(join(workspace, 'every-key.json'), text);
  async function json(command, env) {
    const { code, stdout, stderr } = await exec([...command, '--json', '--config', 'every-key.json'], { env });
    assert.equal(code, 0, stderr);
    return JSON.parse(stdout.replaceAll(workspace, '.'));
  }
  // A migration raises the version.
  const byKey = (rows) => Object.fromEntries(rows.filter(({ key }) => key !== 'version').map((row) => [row.key, row]));
  const unset = Object.fromEntries(Object.keys(ALL_VARIABLES).map((name) => [name, '']));
  const [alone, beneath, hooks] = await Promise.all([
    json(['config'], unset),
    json(['config'], ALL_VARIABLES),
    json(['hooks', 'list'], unset),
  ]);
  return { file: byKey(alone), environment: byKey(beneath.filter(({ source }) => source in ALL_VARIABLES)), hooks };
}

/** Each key of a JSON Schema with each type or value that it takes, as in `web.search: "off"`. */
export function keysOf(schema, path = '') {
  const { properties = {}, additionalProperties: others, propertyNames, items, type } = schema;
  const values = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  const below = (name, child) => (typeof child === 'object' ? keysOf(child, `${path}.${name}`) : []);
  const lines = [
    ...(values?.map((value) => JSON.stringify(value)) ?? (type ? [type] : [])).map((kind) => `${path}: ${kind}`),
    ...(propertyNames?.enum ?? []).map((name) => `${path} has ${name}`),
    ...Object.entries(properties).flatMap(([name, child]) => (path || name !== 'version' ? below(name, child) : [])),
    ...below('*', others),
    ...below('*', items),
    ...(schema.anyOf ?? schema.oneOf ?? []).flatMap((choice) => keysOf(choice, path)),
  ];
  return [...new Set(lines)];
}
