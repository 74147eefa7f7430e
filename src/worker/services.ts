/** Building what a worker's activities depend on. */

import { hostname } from 'node:os';
import type { Client } from '@temporalio/client';
import type { Services } from '../activities/attempt.js';
import { configuredHooks } from '../config/hooks.js';
import { ConfigError, type LoadedConfig } from '../config/loaded.js';
import type { Config } from '../config/schema.js';
import { passedVariables } from '../config/secrets.js';
import type { ToolSpec } from '../contract/blocks.js';
import { searchKeys } from '../contract/handlers.js';
import type { FunctionHook } from '../contract/hooks.js';
import { Hooks } from '../hooks/index.js';
import { isToolEvent, namesInMatcher } from '../hooks/matcher.js';
import { Catalogue } from '../model/catalogue.js';
import { createModelClient, type ModelClient } from '../model/client.js';
import { reviewRules } from '../permissions/review.js';
import { FOREIGN_TOOLS, isAmong } from '../permissions/rules.js';
import { childEnvironment, type Environment, redactor } from '../secrets/index.js';
import { Conversations } from '../store/conversations.js';
import { openStore } from '../store/open-store.js';
import { checkConfiguredSchemas, loadToolModules } from '../tools/custom.js';
import type { ToolDefinition } from '../tools/define.js';
import { Toolbox } from '../tools/index.js';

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

/**
 * Holds the operator's rules and hook matchers against the worker's tools, so that none silently guards nothing.
 * Returns warnings, and throws a ConfigError at a deny or ask rule that can match nothing.
 */
export function reviewGuards(loaded: LoadedConfig, specs: ToolSpec[]): string[] {
  const tools = specs.map(({ name }) => name);
  const { permissions, mcpServers, worker } = loaded.config;
  const inventory = { tools, servers: Object.keys(mcpServers), specs, workspaces: worker.roots };
  const { errors, warnings } = reviewRules(permissions, inventory);
  if (errors.length > 0) throw new ConfigError(errors.slice(0, 10).join('\n'));

  for (const { event, name, matcher, handler } of configuredHooks(loaded)) {
    const names = isToolEvent(event) ? namesInMatcher(event, matcher) : [];
    for (const tool of names.filter((tool) => !isAmong(tool, [...tools, ...FOREIGN_TOOLS, '']))) {
      if (!/^mcp__.+__./.test(tool))
        warnings.push(`The ${event} hook ${name} matches ${tool}, and there is no such tool.`);
    }
    const condition = reviewRules({ deny: handler.if ? [handler.if] : [] }, inventory);
    for (const finding of [...condition.errors, ...condition.warnings])
      warnings.push(finding.replace('permissions.deny', `The hook ${name}'s "if"`));
  }
  return warnings;
}

const RECHECK_MS = 60_000;

/**
 * Whether the namespace has Perdure's search attributes: to set one that it lacks would fail every workflow task.
 * It asks by a query, since Temporal Cloud does not let a worker list them.
 */
function searchableIn(client: Client): () => Promise<boolean> {
  const query = Object.values(searchKeys)
    .map(({ name }) => `${name} = 'probe'`)
    .join(' AND ');
  let checkedAt = -Infinity;
  let answer = Promise.resolve(false);
  return () => {
    if (Date.now() - checkedAt > RECHECK_MS) {
      checkedAt = Date.now();
      answer = client.connection
        .withDeadline(Date.now() + 3000, () => client.workflow.count(query))
        .then(
          () => true,
          () => false,
        );
    }
    return answer;
  };
}

/** Temporal's own caps count all activities alike. These count only model requests, summaries included. */
export async function createThrottle({
  maxConcurrentModelCalls,
  modelCallsPerSecond,
}: Config['worker']): Promise<Services['throttle']> {
  if (!maxConcurrentModelCalls && !modelCallsPerSecond) return (_signal, request) => request();
  const { default: PQueue } = await import('p-queue');
  const queue = new PQueue({
    concurrency: maxConcurrentModelCalls ?? Infinity,
    ...(modelCallsPerSecond && { intervalCap: 1, interval: 1000 / modelCallsPerSecond }),
  });
  return async (signal, request) => {
    signal.throwIfAborted();
    // The queue may give up only the wait. A request that has begun ends by its own signal, and reports its usage.
    const waiting = new AbortController();
    const giveUp = (): void => waiting.abort(signal.reason);
    signal.addEventListener('abort', giveUp);
    const begin = (): ReturnType<typeof request> => {
      signal.removeEventListener('abort', giveUp);
      return request();
    };
    return queue.add(begin, { signal: waiting.signal });
  };
}
