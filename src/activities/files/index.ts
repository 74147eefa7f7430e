/**
 * The activities for a session's files. Begin with `shared/recorder.ts`, which takes the checkpoints, and then `move.ts`, which
 * gives a session a new host. `src/checkpoints` does the work on disk.
 */
import type { ReportOf, RequestOf } from '../../contract/activities.js';
import { putText } from '../../store/blobs.js';
import { type ActivityContext, invalidInput } from '../shared/context.js';
import { installationOf, turnChanges } from '../shared/recorder.js';
import { loadSpec } from '../shared/records.js';

export async function listChanges(
  { at, withoutHost }: RequestOf<'listChanges'>,
  activity: ActivityContext,
): Promise<ReportOf<'listChanges'>> {
  return withoutHost ? {} : { changes: await turnChanges(at, await loadSpec(activity, at.profile), activity) };
}

/** For a client that does not have the session's checkpoints. */
export async function serveFiles(
  { session, request }: RequestOf<'serveFiles'>,
  activity: ActivityContext,
): Promise<ReportOf<'serveFiles'>> {
  const { store } = activity;
  const { serveFileRequest } = await import('../../checkpoints/requests.js');
  const answer = await serveFileRequest(installationOf(activity), session, request).catch((error) => {
    throw error.name === 'CheckpointError' ? invalidInput(error.message) : error;
  });
  const { patch, ...rest } = { patch: undefined, ...answer };
  const patchRef = patch && (await store.putBlob(session, patch)).ref;
  return { ref: await putText(store, session, JSON.stringify(rest)), patchRef };
}
