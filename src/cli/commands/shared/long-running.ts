/** What `worker` and `serve` share: their settings, and staying up until a signal comes. */
import type { LoadOptions } from '../../../config/index.js';
import type { LoadedConfig } from '../../../config/loaded.js';
import type { ConfigInput } from '../../../config/schema.js';
import type { TemporalTarget } from '../../../worker/locate.js';
import { keepServerUp } from '../../../worker/temporal-server/server.js';
import { EXIT } from '../../exit.js';
import type { ModelFlags, PermissionFlags } from '../../flags.js';
import { permissionConfig, tuningFrom } from '../../input/index.js';
import { loadSettings } from '../../local.js';
import { say } from '../../terminal/print.js';

export interface WorkerFlags extends ModelFlags, PermissionFlags {
  taskQueue?: string;
  root?: string[];
  http?: string;
}

export function loadWorkerSettings(
  flags: WorkerFlags,
  runs: LoadOptions['runs'],
  more: ConfigInput = {},
): Promise<LoadedConfig> {
  const { root: roots, http: httpAddress, bare } = flags;
  const config = { ...tuningFrom(flags), permissions: permissionConfig(flags), worker: { roots, httpAddress } };
  return loadSettings(flags, { bare, runs, flags: { ...config, ...more } });
}

/**
 * Runs `work`, whose signal aborts at the first SIGTERM or SIGINT. A second one leaves at once.
 * Until then, an embedded Temporal server that crashes is brought back.
 */
export async function untilStopped(
  { home }: LoadedConfig,
  target: TemporalTarget,
  work: (stopping: AbortSignal) => Promise<unknown>,
): Promise<void> {
  const stopping = new AbortController();
  for (const signal of ['SIGTERM', 'SIGINT']) {
    process.on(signal, () => {
      if (stopping.signal.aborted) process.exit(EXIT.interrupted);
      stopping.abort();
    });
  }
  if (target.uiUrl && process.stderr.isTTY) say(`Temporal UI: ${target.uiUrl}`);
  const options = { home, env: process.env, say };
  await Promise.all([work(stopping.signal), target.uiUrl && keepServerUp(options, stopping.signal)]);
}
