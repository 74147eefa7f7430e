// Each fixture is a list of facts about a release. The present code may add to them, and must keep them all.
import { readFileSync } from 'node:fs';
import { Worker } from '@temporalio/worker';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readCommands } from '../../scripts/freeze-release/probes/commands.mjs';
import { keysOf, readConfig } from '../../scripts/freeze-release/probes/config.mjs';
import { readNames } from '../../scripts/freeze-release/probes/names.mjs';
import { readOutputs, script } from '../../scripts/freeze-release/probes/outputs.mjs';
import { readRoutes } from '../../scripts/freeze-release/probes/routes.mjs';
import { RELEASES, releasesWith } from '../parts/release-fixtures.js';
import { agent } from '../support/agent.js';
import { cli, inRepository } from '../support/cli.js';

function expectKept(fixture: string, present: string[]) {
  for (const { version, json } of releasesWith(fixture)) {
    const lost = json(fixture).filter((fact: string) => !present.includes(fact));
    expect(lost, `What ${version} had and this build lacks`).toEqual([]);
  }
}

test('every released command, argument, flag and choice is still there', async () => {
  expectKept('surface/commands.json', await readCommands((await cli()).exec));
});

test('every released HTTP route keeps its role, its parameters and the fields of its bodies', async () => {
  const server = (await cli()).start(['serve', '--no-worker', '--listen', '127.0.0.1:0']);
  const [, url] = await server.said(/Listening on (\S+)\n/);
  expectKept('surface/routes.json', await readRoutes(url));
});

test('JSON output, events, the input of hooks and exit codes keep their released shapes', async () => {
  expectKept('surface/outputs.json', await readOutputs(await cli({ script })));
});

test('exports, workflows, activities, handlers and search attributes keep their released names', async () => {
  const create = vi.spyOn(Worker, 'create');
  onTestFinished(() => create.mockRestore());
  const { client, id } = await agent({ script: ['Looked.'] });
  const [[{ activities }]] = create.mock.calls;
  const modules = {
    perdure: await import('../../src/index.js'),
    'perdure/workflow': await import('../../src/workflow.js'),
    'perdure/testing': await import('../../src/testing/index.js'),
    workflow: await import('../../src/workflows/index.js'),
  };
  expectKept('surface/names.json', await readNames({ client, id, modules, activities }));
});

test('every released config key still takes the same types and values', () => {
  expectKept('config/keys.json', keysOf(JSON.parse(readFileSync(inRepository('perdure.schema.json'), 'utf8'))));
});

test.for(RELEASES)('a config of $version with every key set means what it meant', async ({ text, json }) => {
  const { hooks, ...settings } = json('config/read.json');
  const found = await readConfig(await cli(), text('config/every-key.json'));
  expect(found).toMatchObject(settings);
  for (const hook of hooks) expect(found.hooks).toContainEqual(expect.objectContaining(hook));
});
