/** From the command line to a session's input. */
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { checked } from '../client/outgoing.js';
import type { ConfigInput } from '../config/schema.js';
import { type SessionInput, sessionInput } from '../contract/input.js';
import { decodeText, encodingDoubts } from '../host/text-encoding.js';
import { messageOf } from '../policy/text.js';
import { UsageError } from './exit.js';
import type { ModelFlags, PowerFlags, SessionFlags } from './flags.js';
import { warn } from './terminal/print.js';

/** The argument, or else standard input. */
export async function promptFrom(argument: string | undefined): Promise<string> {
  const piped = argument === '-' || (argument === undefined && !process.stdin.isTTY);
  const text = piped
    ? textIn('Standard input', await buffer(process.stdin))?.replaceAll('\r\n', '\n')
    : (argument ?? '');
  if (text === undefined) throw new UsageError('Standard input is not text. Send a binary file with --attach.');
  if (!/\S/.test(text)) throw new UsageError('The prompt is empty. Give it as an argument or on standard input.');
  return text;
}

export function tuningFrom(flags: ModelFlags): ConfigInput & SessionInput {
  const { model, effort, maxOutputTokens, maxSteps, budget, instructions } = flags;
  const fallbackModels = flags.fallback === false ? [] : flags.fallbackModel;
  return { model, fallbackModels, effort, maxOutputTokens, outputLadder: flags.ladder, maxSteps, budget, instructions };
}

/** For a worker in this process, whose operator the user is. */
export function permissionConfig({ permissionMode, allow, deny }: PowerFlags): ConfigInput['permissions'] {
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
  return checked(sessionInput, JSON.parse(JSON.stringify(input)));
}

async function readSchema(path: string): Promise<unknown> {
  try {
    return JSON.parse(textIn(path, await readFile(path)) ?? '');
  } catch (error) {
    throw new UsageError(`--schema: cannot read ${path} as JSON: ${messageOf(error)}`);
  }
}

function textIn(name: string, bytes: Buffer): string | undefined {
  const decoded = decodeText(bytes);
  for (const doubt of decoded ? encodingDoubts(name, decoded.encoding) : []) warn(doubt);
  return decoded?.text;
}
