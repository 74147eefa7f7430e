import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, vi } from 'vitest';
import { startScriptedEndpoint } from '../../src/testing/index.js';
import { atEnd } from './lifetime.js';
import { scratch } from './scratch.js';
import { PATIENTLY } from './scripts.js';

const DEFAULTS = {
  version: 1,
  logLevel: 'silent',
  retry: { firstDelayMs: 10, outageSeconds: 0 },
  permissions: { defaultMode: 'bypassPermissions' },
};

/**
 * What one test has to itself: a workspace, a home and an endpoint, which must see no invalid request. Tests that share
 * a place pass a `cleanUp` that runs its work after the last of them.
 */
export async function place({
  script = [],
  files = {},
  config = {},
  endpoint: rules = {},
  rejections = 0,
  env: more = {},
  cleanUp = atEnd,
}: any) {
  const [workspace, home] = [scratch(files), scratch()];
  /** The valid ones. */
  const requests = [];
  const recording = (request) => {
    requests.push(request);
    return Array.isArray(script) ? script[request.index] : script(request);
  };
  const endpoint = await startScriptedEndpoint({ script: recording, ...rules });
  cleanUp(async () => {
    await endpoint.close();
    if (rejections !== 'some') expect(endpoint.rejections, endpoint.rejections.join('\n')).toHaveLength(rejections);
  });
  const read = (name: string) => readFileSync(join(workspace, name), 'utf8');
  const exists = (name: string) => existsSync(join(workspace, name));
  const { PATH, HOME, ANTHROPIC_API_KEY } = process.env;
  const { address, binary } = inject('temporal');
  return {
    workspace,
    home,
    endpoint,
    requests,
    config: { ...DEFAULTS, ...config, retry: { ...DEFAULTS.retry, ...config.retry } },
    env: {
      ...{ PATH, HOME, ANTHROPIC_API_KEY, ANTHROPIC_BASE_URL: endpoint.url },
      ...{ PERDURE_HOME: home, TEMPORAL_ADDRESS: address, PERDURE_TEMPORAL_BIN: binary },
      ...more,
    },
    read,
    exists,
    write: (name: string, text = '') => writeFileSync(join(workspace, name), text),
    /** Waits for a whole line in the file. */
    lineIn: (name: string) => vi.waitFor(() => /^(.*)\n/.exec(read(name))![1], PATIENTLY),
    requested: (count: number) => vi.waitFor(() => expect(requests.length).toBeGreaterThanOrEqual(count), PATIENTLY),
  };
}
