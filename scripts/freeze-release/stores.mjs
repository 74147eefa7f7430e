// The same sessions in each back end, with what the release read from them and sent when it took them up again.
import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sha256 } from './checksums.mjs';
import { dump, startPostgres } from './postgres.mjs';
import { carriedOver, readStore } from './probes/store.mjs';
import { bash, byPrompt, call, delegate } from './replies.mjs';
import { anonymous, writeJson } from './rig.mjs';

const PNG = 'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==';
const ATTACHMENTS = [
  { name: 'dot.png', data: Buffer.from(PNG, 'base64') },
  { name: 'notes.txt', data: Buffer.from('Blåbær, "quotes", it\'s a \\ and 🙂\n') },
];

const thought = (reply) => ({ thinking: 'Let me see.', ...reply });
const script = byPrompt({
  'Count.': [thought(bash('seq 100000 100300')), thought(call('Read', { file_path: 'missing' })), 'Counted, ærlig 🙂.'],
  'Delegate.': [delegate('Look.'), 'Delegated.'],
  'Look.': [thought(call('LS')), 'Looked.'],
  'Go on.': [thought({ text: 'Went on.' })],
});

function copyFiles(from, to) {
  cpSync(from, to, { recursive: true });
  for (const name of readdirSync(to, { recursive: true }).filter((name) => name.includes('/claims/'))) {
    writeFileSync(join(to, name), anonymous(readFileSync(join(to, name), 'utf8')));
  }
}

export async function record(rig, folder) {
  await recordStore(rig, folder, 'files', {}, ({ home }) => copyFiles(join(home, 'store'), join(folder, 'files')));
  const { url, stop } = await startPostgres(rig);
  try {
    await recordStore(rig, folder, 'postgres', { storeUrl: url }, async () =>
      writeFileSync(join(folder, 'postgres.sql'), anonymous(await dump(url))),
    );
  } finally {
    await stop();
  }
}

async function recordStore(rig, folder, name, settings, save) {
  const agent = await rig.agent(name, script, {
    ...settings,
    permissions: { defaultMode: 'bypassPermissions' },
    context: { offloadBytes: 1024, keepMessages: 1 },
    worker: { hostName: 'host' },
  });
  const { client, endpoint } = agent;
  async function turn(id, text, attachments) {
    await client.send(id, { text, attachments }, { input: { workspace: '.' } });
    await client.result(id);
  }
  // The tests of all releases share one Temporal server, so the ids name the release.
  // The fork's id cannot be a file's name, so it is stored under a hash.
  const [compacted, fork] = [`${name}-${rig.version}-compacted`, `${name}-${rig.version}/Fork №1`];
  await turn(compacted, 'Count.', ATTACHMENTS);
  await client.fork(compacted, { sessionId: fork });
  await turn(fork, 'Go on.');
  for (const text of ['Delegate.', '/compact', 'Look.']) await turn(compacted, text);

  const sessions = await readStore(client);
  await save(agent);
  assert(sessions[compacted].transcript.some(({ kind }) => kind === 'compaction'));
  assert(sessions[fork].transcript.some(({ dataRef }) => dataRef));
  assert(Object.values(sessions).some(({ summary }) => summary.parent === compacted));

  const nextRequests = {};
  for (const id of [compacted, fork]) {
    await turn(id, 'Go on.');
    nextRequests[id] = carriedOver(endpoint.requests.at(-1).body);
  }
  assert.deepEqual(endpoint.rejections, []);
  await agent.stop();
  const attachments = { session: compacted, hashes: ATTACHMENTS.map(({ data }) => sha256(data)) };
  writeJson(join(folder, `${name}-read.json`), { sessions, attachments, nextRequests });
}
