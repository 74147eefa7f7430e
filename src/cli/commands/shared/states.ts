/** The states that `list` and `show` report. Both work without Temporal, and neither starts the embedded server. */

import { credentialProblem, temporalSettings } from '../../../config/temporal.js';
import type { SessionSummary } from '../../../contract/pages.js';
import type { Service } from '../../../service/index.js';
import { isRunning } from '../../../system/processes.js';
import { runningServer } from '../../../worker/temporal-server/server.js';
import { workerCommand } from '../../runner/pollers.js';
import { privateQueue, readRun } from '../../runner/run-record.js';
import { warn } from '../../terminal/print.js';
import { quoted } from '../../terminal/style.js';

export async function allSummaries(service: Service): Promise<SessionSummary[]> {
  const live = await isTemporalUp(service);
  const summaries = await service.list({ live });
  return live ? summaries : Promise.all(summaries.map((summary) => withoutTemporal(service, summary)));
}

export async function summaryOf(service: Service, id: string): Promise<SessionSummary> {
  const live = await isTemporalUp(service);
  const summary = await service.summary(id, { live });
  return live ? summary : withoutTemporal(service, summary);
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

async function isTemporalUp(service: Service): Promise<boolean> {
  const { address } = await temporalSettings(process.env);
  if (!address && !(await runningServer(service.loaded.home))) return false;
  try {
    await service.connect();
    return true;
  } catch (error) {
    warn(credentialProblem(error) ?? 'Temporal does not answer, so states may be out of date.');
    return false;
  }
}

/** With no server to poll, only a live process of the session's own counts as a worker. */
async function withoutTemporal({ loaded }: Service, summary: SessionSummary): Promise<SessionSummary> {
  if (summary.state !== 'running') return summary;
  const root = summary.parent ?? summary.id;
  const worker = (await readRun(loaded.home, root))?.worker;
  if (worker && isRunning(worker)) return summary;
  return { ...summary, state: 'no_worker', unservedQueue: worker && privateQueue(root) };
}
