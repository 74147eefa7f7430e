/** From the command line to a session's input. Prompts come through `standard-input.ts`. */

import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import { MAX_FILE_BYTES, parseJson, TOO_LARGE, valuesOf } from '../../config/file/document.js';
import type { ConfigInput } from '../../config/schema.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { SessionInput } from '../../contract/input.js';
import { schemaWarnings } from '../../json-schema/warnings.js';
import { messageOf } from '../../policy/text.js';
import { checkedInput } from '../../service/outgoing.js';
import { encodingWarnings } from '../../text/encoding.js';
import { UsageError } from '../exit.js';
import type { ModelFlags, PermissionFlags, SessionFlags } from '../flags.js';
import { warn } from '../terminal/print.js';
import { readAtMost } from './standard-input.js';

export function tuningFrom(flags: ModelFlags): ConfigInput & SessionInput {
  const { model, effort, maxOutputTokens, maxSteps, budget, instructions } = flags;
  const fallbackModels = flags.fallback === false ? [] : flags.fallbackModel;
  return { model, fallbackModels, effort, maxOutputTokens, outputLadder: flags.ladder, maxSteps, budget, instructions };
}

/** For a worker in this process, whose operator the user is. */
export function permissionConfig({ permissionMode, allow, deny }: PermissionFlags): ConfigInput['permissions'] {
  return { defaultMode: permissionMode, allow, deny };
}

/** An `own` worker takes the permission flags as its config. Only a new session defaults to the current folder. */
export async function inputFrom(flags: SessionFlags, worker: 'own' | 'shared', isNew: boolean): Promise<SessionInput> {
  const { permissionMode, allow, deny, bare, schema, workspace = isNew ? '.' : undefined } = flags;
  if (worker === 'shared' && allow) {
    throw new UsageError("A session cannot loosen a running worker's permissions. Give --allow to `perdure worker`.");
  }
  const input = {
    ...tuningFrom(flags),
    ...(worker === 'shared' && { permissionMode, permissions: deny && { deny } }),
    workspace: flags.freshWorkspace || workspace === undefined ? undefined : resolve(workspace),
    outputSchema: schema === undefined ? undefined : await readSchema(schema),
    bare,
  };
  // The round trip drops what is undefined.
  return checkedInput(JSON.parse(JSON.stringify(input)));
}

/** The file behind `--schema`. It is read as a config file is, but may also be a pipe, as in `<(…)`. */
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
