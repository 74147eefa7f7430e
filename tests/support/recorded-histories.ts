/** The histories that stand for the workflows that users have running, and how one is added for a new patch. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { fileURLToPath } from 'node:url';
import { gunzipSync, gzipSync } from 'node:zlib';
import { Client, Connection } from '@temporalio/client';
import { historyToJSON } from '@temporalio/common/proto-utils';

export const FIXTURES = fileURLToPath(new URL('../fixtures/histories', import.meta.url));

/** Every run in a folder of histories. */
export function recordedIn(folder: string) {
  return readdirSync(folder).flatMap((name) => {
    const bytes = readFileSync(`${folder}/${name}`);
    return JSON.parse((name.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString());
  });
}

/** The names of the patches whose markers a history holds. */
export function patchesIn({ events }): string[] {
  return events.flatMap(({ markerRecordedEventAttributes: marker }) => {
    const data = marker?.details['patch-data']?.payloads[0].data;
    return data ? [JSON.parse(Buffer.from(data, 'base64').toString()).id] : [];
  });
}

/** A page of history can be larger than the 4 MiB that a client takes by default. */
export async function connectForHistories(address: string): Promise<Client> {
  const channelArgs = { 'grpc.max_receive_message_length': -1 };
  return new Client({ connection: await Connection.connect({ address, channelArgs }) });
}

/** For each patch, keeps the shortest history on the server that has its marker. */
export async function recordPatches(address: string, patches: string[]): Promise<void> {
  const temporal = await connectForHistories(address);
  const runs = [];
  for await (const run of temporal.workflow.list().intoHistories()) runs.push(run);
  await temporal.connection.close();
  runs.sort((a, b) => a.history.events.length - b.history.events.length);
  for (const patch of patches) {
    const run = runs.find(({ history }) => patchesIn(history).includes(patch));
    if (!run) throw new Error(`No workflow of these tests took the patch ${patch}, so no history was recorded.`);
    const text = JSON.stringify([{ workflowId: run.workflowId, history: JSON.parse(historyToJSON(run.history)) }]);
    const file = `${text.replaceAll(`@${hostname()}`, '@host')}\n`;
    if (file.length < 500_000) writeFileSync(`${FIXTURES}/${patch}.json`, file, { flag: 'wx' });
    else writeFileSync(`${FIXTURES}/${patch}.json.gz`, gzipSync(file), { flag: 'wx' });
  }
}
