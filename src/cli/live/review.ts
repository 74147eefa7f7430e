/** Gathers what a person needs to judge a call: all of its input, and the file that it would change. */

import { readFile, stat } from 'node:fs/promises';
import type { JsonObject } from '../../contract/blocks.js';
import type { PendingApproval } from '../../contract/result.js';
import { redactor } from '../../secrets/index.js';
import type { Service } from '../../service/index.js';
import { resolveToolPath } from '../../system/paths.js';
import { decodeText } from '../../text/encoding.js';
import { lookOf } from '../terminal/draw/calls.js';
import type { Review } from '../terminal/draw/prompts.js';

const LARGEST_COMPARED = 2_000_000;

/** Never fails: what cannot be read is left out. `readsFiles` needs the workspace to be on this machine. */
export async function reviewOf(
  service: Service,
  sessionId: string,
  approval: PendingApproval,
  readsFiles: boolean,
): Promise<Review> {
  const call = await service.callOf(approval).catch(() => undefined);
  const path = readsFiles && lookOf(call?.tool).file && call?.input.file_path;
  const existing =
    typeof path === 'string' ? await textAt(service, approval.session, path).catch(() => undefined) : undefined;
  return { approval, bySubagent: approval.session !== sessionId, call, existing };
}

/** What the file held before an `Edit` that has just run, if the new text shows where that was. Never fails. */
export async function textBeforeEdit(
  service: Service,
  session: string,
  input: JsonObject,
): Promise<string | undefined> {
  const { file_path: path, old_string: before, new_string: after } = input;
  if (typeof path !== 'string' || typeof before !== 'string' || typeof after !== 'string' || after === '')
    return undefined;
  const around = (await textAt(service, session, path).catch(() => undefined))?.split(after);
  return around?.length === 2 ? around.join(before) : undefined;
}

async function textAt(service: Service, session: string, path: string): Promise<string | undefined> {
  const workspace = (await service.record(session))?.workspace;
  if (workspace === undefined) return undefined;
  const file = resolveToolPath(workspace, path);
  const stats = await stat(file);
  if (!stats.isFile() || stats.size > LARGEST_COMPARED) return undefined;
  const text = decodeText(await readFile(file))?.text;
  return text && redactor(service.loaded.secrets)(text);
}
