import { ApplicationFailure } from '@temporalio/workflow';
import type { ReportOf } from '../contract/activities.js';
import type { FileRequest } from '../contract/files.js';
import { DEFAULT_HEARTBEAT_SECONDS } from '../contract/settings.js';
import { performUnlessAway } from './perform.js';

/** Carries a client's request to the host that has a session's files. A person is waiting, so it does not wait for one. */
export async function fileRequest(
  session: string,
  request: FileRequest,
  hostQueue?: string,
): Promise<ReportOf<'serveFiles'>> {
  const placement = { heartbeatSeconds: DEFAULT_HEARTBEAT_SECONDS, hostQueue };
  const report = await performUnlessAway('serveFiles', { session, request }, `${request.type} ${session}`, placement);
  if (report) return report;
  throw ApplicationFailure.nonRetryable(`the files are on ${hostQueue}, which is not taking work`, 'InvalidInput');
}
