/** The histories that stand for the workflows that users have running, and how one is added for a new patch. */
import { writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { fileURLToPath } from 'node:url';
import { historyToJSON } from '@temporalio/common/proto-utils';
import { connectClient } from '../../src/worker/locate.js';

export const FIXTURES = fileURLToPath(new URL('../fixtures/histories', import.meta.url));

/** The names of the patches whose markers a history holds. */
export function patchesIn({ events }): string[] {
  return events.flatMap(({ markerRecordedEventAttributes: marker }) => {
    const data = marker?.details['patch-data']?.payloads[0].data;
    return data ? [JSON.parse(Buffer.from(data, 'base64').toString()).id] : [];
  });
}

/** For each patch, keeps the shortest history on the server that has its marker. */
export async function recordPatches(address: string, patches: string[]): Promise<void> {
  const temporal = await connectClient({ address, namespace: 'default' });
  const runs = [];
  for await (const run of temporal.workflow.list().intoHistories()) runs.push(run);
  await temporal.connection.close();
  runs.sort((a, b) => a.history.events.length - b.history.events.length);
  for (const patch of patches) {
    const run = runs.find(({ history }) => patchesIn(history).includes(patch));
    if (!run) throw new Error(`No workflow of these tests took the patch ${patch}, so no history was recorded.`);
    const text = JSON.stringify([{ workflowId: run.workflowId, history: JSON.parse(historyToJSON(run.history)) }]);
    writeFileSync(
      `${FIXTURES}/${patch}.json`,
      `${text.replaceAll(`@${hostname()}`, '@host').replaceAll(process.cwd(), '')}\n`,
      { flag: 'wx' },
    );
  }
}
