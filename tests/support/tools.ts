import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { configSchema } from '../../src/config/schema.js';
import { openStore } from '../../src/store/open-store.js';
import { Toolbox } from '../../src/tools/index.js';
import { scratch } from './scratch.js';
import { readRules, workspaceThroughJson } from './workspace.js';

/** The worker's tools on a real workspace and store, with no workflow around them. */
export async function toolsOn(files = {}, settings = {}) {
  const [workspace, home] = [scratch(files), scratch()];
  const config = configSchema.parse(settings);
  const env = { PATH: process.env.PATH };
  const services = {
    config,
    home,
    env,
    store: await openStore({ home, namespace: 'default' }),
    redact: (text) => text,
  };
  const toolbox = new Toolbox({ config, projectDir: workspace } as any, [], env);
  const scope = { session: 's', workspace: workspaceThroughJson(services, workspace) };
  let calls = 0;
  const known = [];
  async function use(name: string, input: object, more = {}) {
    const tool: any = await toolbox.find(name);
    const signal = new AbortController().signal;
    const output = await tool.run(tool.input.parse(input), {
      ...scope,
      services,
      key: `k${++calls}`,
      signal,
      rules: readRules(workspace),
      knownFiles: () => known,
      ...more,
    });
    if (output.file) known.unshift(output.file);
    return output;
  }
  return {
    workspace,
    scope,
    home,
    services,
    toolbox,
    use,
    text: async (...args: [string, object, object?]) => (await use(...args)).text,
    bytes: (name: string) => readFileSync(join(workspace, name)),
  };
}
