/** Finding Temporal: the operator's, or else the embedded server. This loads nothing of Temporal's until it connects. */

import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Client } from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import { perdureHome } from '../config/home.js';
import { ConfigError } from '../config/loaded.js';
import {
  credentialProblem,
  type TemporalSettings,
  temporalNamespace,
  temporalSettings,
  unusedTemporalSettings,
} from '../config/temporal.js';
import { messageOf } from '../policy/text.js';
import type { Environment } from '../secrets/index.js';
import { isLoopback } from '../system/proxy.js';
import { ensureServer } from './temporal-server/server.js';

export interface TemporalTarget extends TemporalSettings {
  address: string;
  namespace: string;
  /** Set for the embedded server. */
  uiUrl?: string;
  dataConverter?: DataConverter;
  /** The trace that the sessions of this process belong to, where the environment names one. */
  traceparent?: string;
}

const CONNECT_TIMEOUT_MS = 5000;

/** A command may look for Temporal more than once. */
let toldUnused = false;

export async function locateTemporal(
  env: Environment,
  say: (message: string) => void,
  meanwhile?: () => void,
): Promise<TemporalTarget> {
  const settings = { ...(await temporalSettings(env)), namespace: temporalNamespace(env) };
  const { address } = settings;
  const unused = unusedTemporalSettings(env).join(', ');
  if (unused && !toldUnused) say(`Using the embedded server, and ignoring ${unused}: TEMPORAL_ADDRESS is not set.`);
  toldUnused ||= Boolean(unused);
  return {
    ...settings,
    dataConverter: await loadDataConverter(env),
    traceparent: env.TRACEPARENT,
    ...(address ? { address } : await ensureServer({ home: perdureHome(env), env, say, meanwhile })),
  };
}

export async function connectClient(target: TemporalTarget): Promise<Client> {
  const { address, apiKey, tls, metadata, namespace, dataConverter, traceparent } = target;
  const { Client, Connection } = await import('@temporalio/client');
  const { joinCallersTrace } = await import('./tracing/caller.js');
  const channelArgs = {
    // gRPC's own backoff reaches two minutes, which would be that long to notice a server that is back.
    'grpc.initial_reconnect_backoff_ms': 200,
    'grpc.max_reconnect_backoff_ms': 1000,
    // It would otherwise dial even this machine through the process's proxy. The worker's native client never does.
    'grpc.enable_http_proxy': isLoopback(address.replace(/:\d+$/, '')) ? 0 : 1,
  };
  const connection = Connection.lazy({
    address,
    apiKey,
    tls,
    metadata,
    channelArgs,
    connectTimeout: CONNECT_TIMEOUT_MS,
  });
  try {
    await connection.ensureConnected();
  } catch (cause) {
    await connection.close();
    throw new Error(
      credentialProblem(cause) ??
        `Temporal does not answer at ${address}. Check TEMPORAL_ADDRESS and your Temporal profile. With neither, the embedded server is used.`,
      { cause },
    );
  }
  return new Client({
    connection,
    namespace,
    dataConverter,
    interceptors: { workflow: [joinCallersTrace(traceparent)] },
  });
}

const FIELDS: (keyof DataConverter)[] = [
  'payloadCodecs',
  'payloadConverterPath',
  'failureConverterPath',
  'externalStorage',
];

/**
 * The converter in the module that `PERDURE_DATA_CONVERTER` names. A module that gives none is an error, since going on
 * without it would write in clear what was meant to be encrypted.
 */
export async function loadDataConverter({
  PERDURE_DATA_CONVERTER: path,
}: Environment): Promise<DataConverter | undefined> {
  if (!path) return undefined;
  const module = await import(pathToFileURL(resolve(path)).href).catch((error: unknown) => {
    throw new ConfigError(`PERDURE_DATA_CONVERTER: cannot load ${path} (${messageOf(error)}).`);
  });
  // Node does not see every name that a CommonJS module exports.
  const converter: DataConverter | undefined = module.dataConverter ?? module.default?.dataConverter ?? module.default;
  if (FIELDS.some((field) => converter?.[field])) return converter;
  throw new ConfigError(`PERDURE_DATA_CONVERTER: ${path} must export dataConverter, with one of ${FIELDS.join(', ')}.`);
}
