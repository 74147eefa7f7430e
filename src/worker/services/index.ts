/** Building what a worker's activities depend on. */

import { hostname } from 'node:os';
import type { Client } from '@temporalio/client';
import type { Services } from '../../activities/attempt/services.js';
import type { LoadedConfig } from '../../config/loaded.js';
import { passedVariables } from '../../config/secrets/passed-variables.js';
import type { FunctionHook } from '../../contract/hooks.js';
import { Hooks } from '../../hooks/index.js';
import { Catalogue } from '../../model/catalogue.js';
import { createModelClient, type ModelClient } from '../../model/client.js';
import { childEnvironment, type Environment, redactor } from '../../secrets/index.js';
import { Conversations } from '../../store/conversations.js';
import { openStore } from '../../store/open-store.js';
import type { ToolDefinition } from '../../tools/custom/define-tool.js';
import { loadToolModules } from '../../tools/custom/index.js';
import { Toolbox } from '../../tools/index.js';
import { checkConfiguredSchemas } from '../../tools/temporal/index.js';
import { reviewGuards } from '../review-guards.js';
import { searchableIn } from './searchable.js';
import { createThrottle } from './throttle.js';

export interface Parts {
  loaded: LoadedConfig;
  env: Environment;
  temporal: Client;
  taskQueue: string;
  tools?: ToolDefinition[];
  hooks?: FunctionHook[];
  anthropic?: ModelClient;
  /** No other worker polls its queue, so it needs no host queue. */
  alone?: boolean;
}

/** All but telemetry, which needs the store from here. */
export async function assemble(parts: Parts, draining: AbortSignal): Promise<Omit<Services, 'telemetry'>> {
  const { loaded, temporal, taskQueue } = parts;
  const { config, home, secrets } = loaded;
  const env = childEnvironment(parts.env, secrets);
  const model = parts.anthropic ?? createModelClient(config.endpoint, parts.env);
  const hooks = new Hooks(loaded, env, parts.hooks ?? [], parts.env);
  const definitions = [...(parts.tools ?? []), ...(await loadToolModules(config.toolModules))];
  await checkConfiguredSchemas(config);
  const toolbox = new Toolbox(loaded, definitions, env, { workerEnv: parts.env, ownClient: Boolean(parts.anthropic) });
  const guardWarnings = reviewGuards(loaded, toolbox.localSpecs);
  const store = await openStore({ home, namespace: temporal.options.namespace, url: config.storeUrl });
  // Workers that share a file store are on one machine, and so see the same workspaces too.
  const hostBound = config.storeUrl !== undefined && !config.worker.sharedWorkspaces && !parts.alone;
  return {
    loaded,
    guardWarnings,
    config,
    home,
    namespace: temporal.options.namespace,
    env: { ...env, ...passedVariables(config, parts.env) },
    redact: redactor(secrets),
    store,
    conversations: new Conversations(store),
    model,
    catalogue: new Catalogue(config.models, model),
    toolbox,
    hooks,
    temporal,
    hostQueue: hostBound ? `${taskQueue}@${config.worker.hostName ?? hostname()}` : undefined,
    draining,
    searchable: searchableIn(temporal),
    throttle: await createThrottle(config.worker),
  };
}
