/** The file behind `--schema`. It is read as a config file is, but may also be a pipe, as in `<(…)`. */
import { createReadStream } from 'node:fs';
import { MAX_FILE_BYTES, parseJson, TOO_LARGE, valuesOf } from '../../config/file/document.js';
import type { JsonObject } from '../../contract/blocks.js';
import { schemaWarnings } from '../../json-schema/warnings.js';
import { messageOf } from '../../policy/text.js';
import { encodingWarnings } from '../../text/encoding.js';
import { UsageError } from '../exit.js';
import { warn } from '../terminal/print.js';
import { readAtMost } from './standard-input.js';

export async function readSchema(path: string): Promise<JsonObject> {
  const unreadable = (reason: string): UsageError => new UsageError(`--schema: cannot read ${path}: ${reason}`);
  const bytes = await readAtMost(createReadStream(path), MAX_FILE_BYTES).catch((error: unknown) => {
    throw unreadable(messageOf(error));
  });
  if (!bytes) throw unreadable(TOO_LARGE);
  const { text, encoding } = parseJson(path, bytes, '{ "type": "object" }');
  const schema = valuesOf(text);
  for (const warning of [...encodingWarnings(path, encoding), ...schemaWarnings(path, schema)]) warn(warning);
  return schema;
}
