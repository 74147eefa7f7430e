/** From the command line to a session's input. Prompts come through `standard-input.ts`. */
import { resolve } from 'node:path';
import type { ConfigInput } from '../../config/schema.js';
import type { SessionInput } from '../../contract/input.js';
import { checkedInput } from '../../service/outgoing.js';
import { UsageError } from '../exit.js';
import type { ModelFlags, PermissionFlags, SessionFlags } from '../flags.js';
import { readSchema } from './schema-file.js';

export function tuningFrom(flags: ModelFlags): ConfigInput & SessionInput {
  const { model, effort, maxOutputTokens, maxSteps, budget, instructions } = flags;
  const fallbackModels = flags.fallback === false ? [] : flags.fallbackModel;
  return { model, fallbackModels, effort, maxOutputTokens, outputLadder: flags.ladder, maxSteps, budget, instructions };
}

/** For a worker in this process, whose operator the user is. */
export function permissionConfig({ permissionMode, allow, deny }: PermissionFlags): ConfigInput['permissions'] {
  return { defaultMode: permissionMode, allow, deny };
}

/** `worker` says whose it is. `isNew`: a session that exists keeps its workspace unless one is named. */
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
