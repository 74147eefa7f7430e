// The release's config keys, and what it made of a file that sets them all.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { keysOf, readConfig } from './probes/config.mjs';
import { writeJson } from './rig.mjs';

export async function record(rig, folder) {
  const text = readFileSync(new URL('samples/every-key.json', import.meta.url), 'utf8');
  const schema = JSON.parse(readFileSync(join(rig.build, 'perdure.schema.json'), 'utf8'));
  const missing = unsetKeys(schema, [JSON.parse(text)]);
  assert.deepEqual(missing, [], `Add these to samples/every-key.json: ${missing.join(', ')}`);

  writeFileSync(join(folder, 'every-key.json'), text);
  writeJson(join(folder, 'keys.json'), keysOf(schema));
  writeJson(join(folder, 'read.json'), await readConfig(await rig.place('config'), text));
}

/** The keys of `schema` that none of `values` has. */
function unsetKeys(schema, values, path = '') {
  const { properties = {}, additionalProperties, propertyNames, items = additionalProperties } = schema;
  const at = (name) => values.flatMap((value) => (value[name] === undefined ? [] : [value[name]]));
  return [
    ...[...Object.keys(properties), ...(propertyNames?.enum ?? [])]
      .filter((name) => at(name).length === 0)
      .map((name) => `${path}.${name}`),
    ...Object.entries(properties).flatMap(([name, child]) => unsetKeys(child, at(name), `${path}.${name}`)),
    ...(typeof items === 'object' ? unsetKeys(items, values.flatMap(Object.values), `${path}.*`) : []),
    ...(schema.anyOf ?? schema.oneOf ?? []).flatMap((choice) => unsetKeys(choice, values, path)),
  ];
}
