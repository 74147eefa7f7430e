/** The workspace's table of operations: each answer is JSON, and a change that is asked for twice is made once. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { Feed } from '../../src/activities/attempt.js';
import { afterChange, beforeChange } from '../../src/activities/checkpoints.js';
import { loadConfig } from '../../src/config/index.js';
import { getText } from '../../src/store/blobs.js';
import { workspaceAt } from '../../src/workspace/index.js';
import { scratch } from '../support/scratch.js';
import { PATIENTLY } from '../support/scripts.js';
import { messagesIn, openForTest, record } from '../support/store-samples.js';
import { readRules } from '../support/workspace.js';
import { contentsOf, unreliableGit } from './checkpoints-harness.js';

const asJson = (value: unknown) => JSON.parse(JSON.stringify({ value })).value;

async function installationOn(files = {}, env = { PATH: process.env.PATH }) {
  const [root, home] = [scratch(files), scratch()];
  const loaded = await loadConfig({ env: { PERDURE_HOME: home }, cwd: root, file: false });
  const config = { ...loaded.config, worker: { ...loaded.config.worker, roots: [root] } };
  const store = await openForTest({ home });
  const installation = { home, config, store, env, namespace: 'default' };

  /** Asks for an operation twice, and returns the answer, which must be JSON and as a rule the same both times. */
  const twiceAt =
    (session: string, path?: string) =>
    async (name: string, request?: object, isSame = true) => {
      const operation = workspaceAt(installation, { session, path })[name];
      const [first, second] = [await operation(request), await operation(asJson(request))];
      expect(asJson(second), name).toEqual(isSame ? first : second);
      return second;
    };

  /** Stores a session that has come as far as step 1. */
  async function saveSession(id: string, spec: object & { workspace: string }, fields = {}) {
    await store.putOnce(id, 'spec', { input: {}, ...spec });
    await store.saveSession(
      record(id, { profile: 'spec', workspace: spec.workspace, totals: { steps: 1 }, ...fields }),
    );
  }

  async function undo(id: string) {
    const { ref } = await twiceAt(id)('storeAnswer', { type: 'undo', turns: 1, key: 'undo' });
    return JSON.parse(await getText(store, id, ref));
  }
  return { root, loaded, installation, twiceAt, saveSession, undo };
}

const place = { turn: 1, step: 1 };

test('a fresh workspace is made, recorded, forked, restored and undone', async () => {
  const { root, twiceAt, saveSession, undo } = await installationOn();
  const path = await twiceAt('s')('freshPath');
  expect(await twiceAt('s')('openFolder', { kind: 'fresh' })).toEqual({ path, isOwn: true });
  expect(await twiceAt('s')('openFolder', { kind: 'folder', path: '.' })).toEqual({ path: root, isOwn: false });
  await saveSession('s', { workspace: path, checkpoints: 'store', moves: 1 });

  const ask = twiceAt('s', path);
  const change = { checkpoints: 'store', place, key: 'call' };
  // The repeat also records what the first attempt may have begun.
  await ask('beginChange', change, false);
  writeFileSync(join(path, 'a'), '1\n');
  expect(await ask('endChange', { ...change, record: 'now', dictated: false })).toEqual([{ warnings: [] }]);
  expect((await ask('finishTurn', change)).changes).toMatchObject({ count: 1, added: 1 });
  expect([await ask('hasCheckpoints'), await ask('gapsOfTurn', place)]).toEqual([true, []]);

  const [fork, moved] = [scratch(), scratch()];
  await twiceAt('fork', fork)('copyFrom', { session: 's', step: 1 });
  const { restored } = await twiceAt('s', moved)('restoreOnce', { checkpoints: 'store', moves: 1 });
  expect([restored.savedStep, contentsOf(fork), contentsOf(moved)]).toEqual([1, contentsOf(path), contentsOf(path)]);
  writeFileSync(join(fork, 'a'), 'changed in the fork');
  await twiceAt('fork', fork)('copyFrom', { session: 's', step: 1 });
  expect(readFileSync(join(fork, 'a'), 'utf8')).toBe('changed in the fork');
  expect(await undo('s')).toMatchObject({ removed: ['a'], skipped: [] });
  await ask('removeCheckpoints');
});

test('a project is read, and a memory saved', async () => {
  const header = (name: string) => `---\nname: ${name}\ndescription: For tests\n---\nText of ${name}`;
  const { root, loaded, twiceAt } = await installationOn({
    'AGENTS.md': 'Top',
    'sub/AGENTS.md': 'See @notes.md',
    'sub/notes.md': 'Imported',
    '.claude/skills/tidy/SKILL.md': header('tidy'),
    '.claude/agents/scout.md': header('scout'),
    '.claude/commands/ship.md': 'Ship $ARGUMENTS',
    '.claude/settings.json': '{ "permissions": { "deny": ["Read(./key)"] } }',
  });
  const [ask, rules] = [twiceAt('s', root), readRules(root, 'Read(./key)')];
  const { config: _, secrets: __, ...worker } = loaded;
  expect(await ask('surveyProject', { rules })).toMatchObject({ instructions: [{ text: 'Top' }], warnings: [] });
  expect((await ask('expandInvocation', { message: '/ship it', rules })).text).toContain('Ship it');
  expect((await ask('loadSkill', { name: 'tidy', args: '' })).text).toContain('Text of tidy');
  expect((await ask('findAgents')).agents).toHaveLength(1);
  expect((await ask('readLimits', worker)).limits.deny).toEqual(['Read(./key)']);
  for (const name of ['listSkills', 'skillFolders', 'listSlashCommands']) expect(await ask(name)).not.toEqual([]);
  const { files } = await ask('scopedInstructions', { path: join(root, 'sub/a'), rules });
  expect((await ask('expandImports', { files, rules })).files[0].text).toContain('Imported');

  await ask('saveMemory', { key: 'first', text: 'One' });
  await ask('saveMemory', { key: 'merged', text: 'Both', replaces: await ask('listMemories') });
  expect(await ask('listMemories')).toMatchObject([{ text: 'Both' }]);
});

test('the variables that a hook set before it was stopped are kept', async () => {
  const { root, installation } = await installationOn();
  const workspace = workspaceAt(installation, { session: 's', path: root });
  const words = ['sh', '-c', 'echo export SET=1 > "$CLAUDE_ENV_FILE"; touch set; sleep 600'];
  const stop = new AbortController();
  const hook = workspace.runHook({ words, env: installation.env, stdin: '', keptBytes: 9, setsVariables: true }, stop);
  await vi.waitFor(() => readFileSync(join(root, 'set')), PATIENTLY);
  stop.abort();
  await expect(hook).rejects.toThrow('aborted');
  const command = { key: 'call', command: 'echo $SET', timeoutMs: 60_000, background: false };
  expect((await workspace.runCommand(command, {})).output).toMatchObject([{ text: '1\n' }]);
});

test('what a turn did before its workflow was terminated is named, and not passed over', async () => {
  const { root, twiceAt, saveSession, undo } = await installationOn();
  await saveSession('s', { workspace: root, checkpoints: 'host' }, { state: 'running' });
  await twiceAt('s', root)('beginChange', { checkpoints: 'host', place, key: 'call' }, false);
  writeFileSync(join(root, 'a'), '');
  const { skipped, warnings } = await undo('s');
  expect(skipped).toEqual([{ path: 'a', reason: 'changed' }]);
  expect(warnings).toContainEqual(expect.stringContaining('turn 1 was cut off'));
});

test('a workspace that release 0.2.0 made is no part of the folder around it', async () => {
  const { root, twiceAt, saveSession, undo } = await installationOn();
  await saveSession('s', { workspace: root, checkpoints: 'host' });
  await saveSession('old', { workspace: join(root, 'workspaces/old'), ownsWorkspace: true });
  const change = { checkpoints: 'host', place, key: 'call' };
  await twiceAt('s', root)('beginChange', change, false);
  for (const name of ['old', 'package']) {
    mkdirSync(join(root, 'workspaces', name), { recursive: true });
    writeFileSync(join(root, 'workspaces', name, 'a'), name);
  }
  await twiceAt('s', root)('endChange', { ...change, record: 'now', dictated: false });
  expect(await undo('s')).toMatchObject({ removed: ['workspaces/package/a'], skipped: [] });
  expect(readFileSync(join(root, 'workspaces/old/a'), 'utf8')).toBe('old');
});

test('watchers get the warning of a checkpoint that outlasts its activity', async () => {
  const { env, fail } = unreliableGit('until [ -e go ]; do sleep 0.02; done');
  const { root, loaded, installation } = await installationOn({}, env);
  installation.config.checkpoints.maxFileBytes = 1;
  const { signal } = new AbortController();
  const services: any = { ...installation, loaded, redact: String, telemetry: { event() {} } };
  const activity = { ...services, session: 's', signal, draining: signal, feed: new Feed(services, 's') };
  await beforeChange({ ...place, key: 'call' } as never, { workspace: root, checkpoints: 'host' } as never, activity);
  writeFileSync(join(root, 'large'), 'large');
  fail(1);
  await afterChange(activity);
  activity.feed.emit({ type: 'warning', message: 'The last event of the activity.' });
  await activity.feed.close();

  writeFileSync(join(root, 'go'), '');
  const told = () => messagesIn(installation.store, 's');
  await vi.waitFor(async () => expect((await told())[1]).toContain('cannot be restored: large'), PATIENTLY);
});
