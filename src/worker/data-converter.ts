import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { DataConverter } from '@temporalio/common';
import { ConfigError } from '../config/loaded.js';
import { messageOf } from '../policy/text.js';
import type { Environment } from '../secrets/index.js';

const FIELDS: (keyof DataConverter)[] = [
  'payloadCodecs',
  'payloadConverterPath',
  'failureConverterPath',
  'externalStorage',
];

/**
 * The converter in the module that `PERDURE_DATA_CONVERTER` names. A module that gives none is an error, since going on
 * without it would write in clear what was meant to be encrypted.
 */
export async function loadDataConverter({
  PERDURE_DATA_CONVERTER: path,
}: Environment): Promise<DataConverter | undefined> {
  if (!path) return undefined;
  const module = await import(pathToFileURL(resolve(path)).href).catch((error: unknown) => {
    throw new ConfigError(`PERDURE_DATA_CONVERTER: cannot load ${path} (${messageOf(error)}).`);
  });
  // Node does not see every name that a CommonJS module exports.
  const converter: DataConverter | undefined = module.dataConverter ?? module.default?.dataConverter ?? module.default;
  if (FIELDS.some((field) => converter?.[field])) return converter;
  throw new ConfigError(`PERDURE_DATA_CONVERTER: ${path} must export dataConverter, with one of ${FIELDS.join(', ')}.`);
}
