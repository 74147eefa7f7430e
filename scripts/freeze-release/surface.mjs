// Commands and flags, HTTP routes, the names that Temporal knows, and the shapes of JSON.
import { join } from 'node:path';
import { readCommands } from './probes/commands.mjs';
import { readNames } from './probes/names.mjs';
import { readOutputs, script } from './probes/outputs.mjs';
import { readRoutes } from './probes/routes.mjs';
import { writeJson } from './rig.mjs';

export async function record(rig, folder) {
  const here = await rig.place('surface', script);
  writeJson(join(folder, 'commands.json'), await readCommands(here.exec));
  writeJson(join(folder, 'outputs.json'), await readOutputs(here));
  writeJson(join(folder, 'routes.json'), await readRoutes(await here.serve()));

  // Temporal cannot be asked which activities a worker has.
  const { Worker } = rig.require('@temporalio/worker');
  const { create } = Worker;
  let activities;
  Worker.create = (options) => {
    ({ activities } = options);
    return create.call(Worker, options);
  };
  const { client } = await rig.agent('names', ['Looked.']);
  Worker.create = create;

  const modules = {
    perdure: await rig.load('index.js'),
    'perdure/workflow': await rig.load('workflow.js'),
    'perdure/testing': await rig.load('testing/index.js'),
    workflow: await rig.load('workflows/index.js'),
  };
  writeJson(join(folder, 'names.json'), await readNames({ client, id: 'names', modules, activities }));
}
