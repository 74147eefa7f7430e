// A session that changed files, with its checkpoints in the home and again in PostgreSQL, and what `diff` and `undo` made
// of them. `{root}` stands for the worker's root.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { dump, startPostgres } from './postgres.mjs';
import { pack } from './probes/folder.mjs';
import { bash, byPrompt, call } from './replies.mjs';
import { anonymous, writeJson } from './rig.mjs';

const script = byPrompt({
  'Begin.': [
    bash('echo first > edited.txt; echo old > deleted.txt; echo "echo hi" > run.sh; chmod +x run.sh'),
    bash('echo build/ > .gitignore; mkdir build; echo out > build/out; printf "\\0\\377" > image.bin'),
    'Begun.',
  ],
  'Slip.': [bash('echo slip > edited.txt'), 'Slipped.'],
  'Change.': [
    call('Write', { file_path: 'src/blåbær.txt', content: 'new\r\n' }),
    bash('echo second >> edited.txt; rm deleted.txt run.sh; printf "\\0\\376" > image.bin'),
    'Changed.',
  ],
});

export async function record(rig, folder) {
  await recordIn(rig, folder, 'files', {}, { workspace: '.' });
  const { url, stop } = await startPostgres(rig);
  // Only a workspace that Perdure makes has its checkpoints in the store.
  await recordIn(rig, folder, 'postgres', { storeUrl: url }, {}).finally(stop);
}

async function recordIn(rig, folder, name, settings, input) {
  const id = `changes-in-${name}`;
  const config = { ...settings, permissions: { defaultMode: 'bypassPermissions' }, worker: { hostName: 'host' } };
  const { client, home, workspace: root, stop } = await rig.agent(id, script, config);
  const workspace = input.workspace ?? join('workspaces', id);
  async function turn(text) {
    await client.send(id, text, { input });
    await client.result(id);
  }
  await turn('Begin.');
  await turn('Slip.');
  await client.undo(id);
  writeFileSync(join(root, workspace, 'by-hand.txt'), 'A person wrote this.\n');
  await turn('Change.');

  const portable = (text) => anonymous(text).replaceAll(root, '{root}');
  const kept = Object.entries(pack(home, portable)).filter(([path]) => /^(store|checkpoints)\b/.test(path));
  const saved = { id, workspace, home: Object.fromEntries(kept), root: pack(root) };
  if (settings.storeUrl) writeFileSync(join(folder, 'postgres.sql'), portable(await dump(settings.storeUrl)));
  const { patch, ...changes } = await client.diff(id);
  const undone = await client.undo(id);
  assert.deepEqual([undone.restored.length, undone.removed.length, undone.skipped], [4, 1, []]);
  const read = { changes, patch: Buffer.from(patch).toString(), undone, afterUndo: pack(join(root, workspace)) };
  writeJson(join(folder, `${name}.json`), { ...saved, ...read });
  await stop();
}
