/** Opening what commands work with: the config, the service, and Temporal once it is needed. */

import { type LoadOptions, loadConfig } from '../config/index.js';
import type { LoadedConfig } from '../config/loaded.js';
import { variablesOf } from '../config/project/index.js';
import { temporalNamespace } from '../config/temporal.js';
import type { Service } from '../service/index.js';
import { connectClient, locateTemporal, type TemporalTarget } from '../worker/locate.js';
import type { ConfigFlags } from './flags.js';
import { say } from './terminal/print.js';

let located: Promise<TemporalTarget> | undefined;

/** A trusted project's variables join this process's own, from which commands, hooks and servers get theirs. */
export async function loadSettings({ config }: ConfigFlags, options: Partial<LoadOptions> = {}): Promise<LoadedConfig> {
  const loaded = await loadConfig({ env: process.env, cwd: process.cwd(), file: config, ...options });
  if (loaded.project) Object.assign(process.env, variablesOf(loaded.project));
  return loaded;
}

/** Starts the embedded server, if that is the one to use and it is down. `meanwhile` runs while it starts. */
export function temporalTarget(meanwhile?: () => void): Promise<TemporalTarget> {
  located ??= locateTemporal(process.env, say, meanwhile);
  return located;
}

/** Temporal is reached, and the embedded server started, only if an operation turns out to need it. */
export async function openService(flags: ConfigFlags & { taskQueue?: string }, given?: LoadedConfig): Promise<Service> {
  const { env } = process;
  const loaded = given ?? (await loadSettings(flags, { bare: true, runs: [] }));
  const [{ Service }, { DEFAULT_TASK_QUEUE }] = await Promise.all([
    import('../service/index.js'),
    import('../contract/handlers.js'),
  ]);
  const { taskQueue = DEFAULT_TASK_QUEUE } = flags;
  return Service.open({
    loaded,
    env,
    namespace: temporalNamespace(env),
    taskQueue,
    connect: () => temporalTarget().then(connectClient),
  });
}

export async function sessionLine(id: string): Promise<string> {
  const { uiUrl, namespace } = await temporalTarget();
  return `Session ${id}${uiUrl ? ` · ${uiUrl}/namespaces/${namespace}/workflows/${encodeURIComponent(id)}` : ''}`;
}
