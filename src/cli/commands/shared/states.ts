/** The states that `list` and `show` report. Both work without Temporal, and neither starts the embedded server. */
import type { Client } from '@temporalio/client';
import { describeSession, listSessions, storedSummary } from '../../../client/listing.js';
import { credentialProblem, temporalSettings } from '../../../config/temporal.js';
import type { SessionSummary } from '../../../contract/pages.js';
import type { SessionRecord } from '../../../contract/transcript.js';
import { isRunning } from '../../../host/processes.js';
import { runningServer } from '../../../worker/temporal-server/server.js';
import type { Local } from '../../local.js';
import { workerCommand } from '../../runner/pollers.js';
import { privateQueue, readRun } from '../../runner/run-record.js';
import { withTemporal } from '../../service.js';
import { warn } from '../../terminal/print.js';
import { quoted } from '../../terminal/style.js';

export async function allSummaries(local: Local): Promise<SessionSummary[]> {
  const temporal = await temporalIfUp(local);
  const summaries = await listSessions(local.store, temporal);
  return temporal ? summaries : Promise.all(summaries.map((summary) => withoutTemporal(local, summary)));
}

export async function summaryOf(local: Local, record: SessionRecord): Promise<SessionSummary> {
  const temporal = await temporalIfUp(local);
  return temporal ? describeSession(record, temporal) : withoutTemporal(local, storedSummary(record));
}

/** What a person must do before the session can go on, if anything. Nothing can be answered without a worker. */
export function adviceFor({ id, parent, state, unservedQueue }: SessionSummary): string | undefined {
  const root = parent ?? id;
  if (unservedQueue) return `${id} needs a worker: ${workerCommand(unservedQueue, root)}`;
  if (state === 'no_worker') return `${id} needs a worker: perdure worker`;
  if (state === 'awaiting_approval') return `${id} needs an approval. To see it: perdure watch ${quoted(root)}`;
  if (state === 'awaiting_answer') return `${id} asks a question: perdure answer ${quoted(root)}`;
  if (state === 'awaiting_host')
    return `${id} needs a worker on the host that has its workspace. If that is gone: perdure move ${quoted(root)}`;
  return undefined;
}

async function temporalIfUp(local: Local): Promise<Client | undefined> {
  const { address } = await temporalSettings(process.env);
  if (!address && !(await runningServer(local.loaded.home))) return undefined;
  try {
    return (await withTemporal(local)).client.temporal;
  } catch (error) {
    warn(credentialProblem(error) ?? 'Temporal does not answer, so states may be out of date.');
    return undefined;
  }
}

/** With no server to poll, only a live process of the session's own counts as a worker. */
async function withoutTemporal({ loaded }: Local, summary: SessionSummary): Promise<SessionSummary> {
  if (summary.state !== 'running') return summary;
  const root = summary.parent ?? summary.id;
  const worker = (await readRun(loaded.home, root))?.worker;
  if (worker && isRunning(worker)) return summary;
  return { ...summary, state: 'no_worker', unservedQueue: worker && privateQueue(root) };
}
