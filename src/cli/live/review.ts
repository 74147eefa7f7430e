/** Gathers what a person needs to judge a call: all of its input, and the file that it would replace. */
import { readFile, stat } from 'node:fs/promises';
import { readPendingCall } from '../../client/pending-call.js';
import type { PendingApproval } from '../../contract/result.js';
import { resolveToolPath } from '../../host/paths.js';
import { redactor } from '../../host/secrets.js';
import { decodeText } from '../../host/text-encoding.js';
import type { Local } from '../local.js';
import type { Review } from '../terminal/draw/prompts.js';

const LARGEST_COMPARED = 2_000_000;

/** Never fails: what cannot be read is left out. `readsFiles` needs the workspace to be on this machine. */
export async function reviewOf(
  local: Local,
  sessionId: string,
  approval: PendingApproval,
  readsFiles: boolean,
): Promise<Review> {
  const call = await readPendingCall(local.store, approval, local.loaded.secrets).catch(() => undefined);
  const path = readsFiles && call?.tool === 'Write' && call.input.file_path;
  const existing =
    typeof path === 'string' ? await textAt(local, approval.session, path).catch(() => undefined) : undefined;
  return { approval, bySubagent: approval.session !== sessionId, call, existing };
}

async function textAt({ store, loaded }: Local, session: string, path: string): Promise<string | undefined> {
  const workspace = (await store.getSession(session))?.workspace;
  if (workspace === undefined) return undefined;
  const file = resolveToolPath(workspace, path);
  const stats = await stat(file);
  if (!stats.isFile() || stats.size > LARGEST_COMPARED) return undefined;
  const text = decodeText(await readFile(file))?.text;
  return text && redactor(loaded.secrets)(text);
}
