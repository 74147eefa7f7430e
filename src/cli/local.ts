/** What needs neither Temporal nor a worker, and so is quick to load: the config and the store. */
import { type LoadOptions, loadConfig } from '../config/index.js';
import type { LoadedConfig } from '../config/loaded.js';
import { variablesOf } from '../config/project/index.js';
import { temporalNamespace } from '../config/temporal.js';
import { openStore } from '../store/open-store.js';
import type { Store } from '../store/store.js';
import type { ConfigFlags } from './flags.js';

export interface Local {
  loaded: LoadedConfig;
  store: Store;
}

/** A trusted project's variables join this process's own, from which commands, hooks and servers get theirs. */
export async function loadSettings({ config }: ConfigFlags, options: Partial<LoadOptions> = {}): Promise<LoadedConfig> {
  const loaded = await loadConfig({ env: process.env, cwd: process.cwd(), file: config, ...options });
  if (loaded.project) Object.assign(process.env, variablesOf(loaded.project));
  return loaded;
}

export async function openLocal(flags: ConfigFlags, given?: LoadedConfig): Promise<Local> {
  const loaded = given ?? (await loadSettings(flags, { bare: true, runs: [] }));
  const namespace = temporalNamespace(process.env);
  return { loaded, store: await openStore({ home: loaded.home, namespace, url: loaded.config.storeUrl }) };
}
