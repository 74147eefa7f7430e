/** The library. Importing it loads neither the worker nor its native code: `createWorker` does, when it is called. */
import type { Client } from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import type { NativeConnection } from '@temporalio/worker';
import type { z } from 'zod';
import { PerdureClient } from './client.js';
import { loadConfig } from './config/index.js';
import type { ConfigInput } from './config/schema.js';
import type { FunctionHook } from './contract/hooks.js';
import { DEFAULT_TASK_QUEUE } from './contract/names.js';
import type { ModelClient } from './model/client.js';
import type { Environment } from './secrets/index.js';
import { Service } from './service/index.js';
import type { ToolDefinition } from './tools/define.js';
import { connectClient, locateTemporal } from './worker/locate.js';
import type { TemporalWorkerOptions } from './worker/pollers.js';
import type { PerdureWorker } from './worker/worker.js';

export { type ChannelAdapter, ChannelError } from './channels/adapter.js';
export type { PerdureClient } from './client.js';
export type { SessionEvent } from './contract/events.js';
export type { Diff, Undone } from './contract/files.js';
export type { SessionInput } from './contract/input.js';
export type { Moved } from './contract/move.js';
export type { SessionStatus, StopFailure, TurnResult } from './contract/result.js';
export { StopFailureError } from './service/errors.js';
export type { Receipt } from './service/index.js';
export { activityTool, defineTool, workflowTool } from './tools/define.js';
export { PerdurePlugin, type PluginOptions } from './worker/plugin/index.js';
export type { PerdureWorker };

interface CommonOptions {
  /** Default: `perdure`. */
  taskQueue?: string;
  /** Settings as in `perdure.json`. They beat the environment and the file. */
  config?: ConfigInput;
  /** `false` reads none. Default: `perdure.json` in the current folder, else the one in `PERDURE_HOME`. */
  configFile?: string | false;
  /** Default: `process.env`. */
  env?: Environment;
}

export interface ConnectOptions extends CommonOptions {
  /** Default: a client for `TEMPORAL_ADDRESS` or the Temporal profile, else for the embedded server. */
  temporal?: Client;
}

export interface WorkerOptions extends CommonOptions, TemporalWorkerOptions {
  tools?: ToolDefinition<z.ZodType>[];
  hooks?: FunctionHook[];
  /** An Anthropic client of your own: for Bedrock, Vertex, Foundry or a gateway. */
  anthropic?: ModelClient;
  /** Default: a connection to `TEMPORAL_ADDRESS` or the Temporal profile, else to the embedded server. */
  connection?: NativeConnection;
  /** The namespace on `connection`. */
  namespace?: string;
  /** Default: that of the module which `PERDURE_DATA_CONVERTER` names, if it is set. */
  dataConverter?: DataConverter;
}

/**
 * The shapes by which objects from a project's own copies of the SDKs are known. The classes have private members, so
 * one copy's would not pass for another's.
 */
interface OwnCopies {
  temporal: { options: { namespace: string }; connection: object; workflow: object; schedule: object };
  tools: ToolDefinition[];
  anthropic: { messages: { create: object }; models?: object };
  connection: { workflowService: object; setMetadata: object };
  dataConverter: Omit<DataConverter, 'externalStorage'> & { externalStorage?: object };
  plugins: { name: string }[];
  interceptors: { activity?: object[]; client?: object; workflowModules?: string[] };
  sinks: Record<string, object>;
  tuner: object;
}

/** Options whose objects may come from any copy of their SDK. */
export type AnyCopy<Options> = {
  [Key in keyof Options]: Options[Key] | (Key extends keyof OwnCopies ? OwnCopies[Key] : never);
};

const say = (message: string): void => console.error(message);

export async function connect(given: AnyCopy<ConnectOptions> = {}): Promise<PerdureClient> {
  const options = given as ConnectOptions;
  const { env = process.env, taskQueue = DEFAULT_TASK_QUEUE } = options;
  const loaded = await loadConfig({
    env,
    cwd: process.cwd(),
    file: options.configFile,
    flags: options.config,
    bare: true,
    runs: [],
  });
  const temporal = options.temporal ?? (await connectClient(await locateTemporal(env, say)));
  const { namespace } = temporal.options;
  const service = await Service.open({ loaded, env, namespace, taskQueue, connect: async () => temporal });
  return new PerdureClient(temporal, { service, ownsConnection: !options.temporal });
}

/** It changes nothing process-wide: Temporal's runtime, with its log and its shutdown signals, stays the program's. */
export async function createWorker(given: AnyCopy<WorkerOptions> = {}): Promise<PerdureWorker> {
  const options = given as WorkerOptions;
  const { env = process.env, taskQueue = DEFAULT_TASK_QUEUE } = options;
  const loaded = await loadConfig({
    env,
    cwd: process.cwd(),
    file: options.configFile,
    flags: options.config,
    runs: ['worker'],
  });
  const { buildWorker } = await import('./worker/worker.js');
  const connection = options.connection ?? (await locateTemporal(env, say));
  return buildWorker({ ...options, loaded, env, taskQueue, connection, asLibrary: true });
}
