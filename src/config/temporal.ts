/** Where Temporal is, from the variables that Temporal's own tools read. */
import { readFile } from 'node:fs/promises';
import type { Environment } from '../host/secrets.js';
import { messageOf } from '../policy/text.js';
import { ConfigError } from './loaded.js';

interface Tls {
  serverNameOverride?: string;
  serverRootCACertificate?: Buffer;
  clientCertPair?: { crt: Buffer; key: Buffer };
}

export interface TemporalSettings {
  /** Unset: the embedded server. */
  address?: string;
  apiKey?: string;
  tls: Tls | false;
}

export function temporalNamespace(env: Environment): string {
  // The embedded server has only the one.
  return (env.TEMPORAL_ADDRESS && env.TEMPORAL_NAMESPACE) || 'default';
}

/** An API key or a certificate turns TLS on, unless `TEMPORAL_TLS` says otherwise. */
export async function temporalSettings(env: Environment): Promise<TemporalSettings> {
  const address = env.TEMPORAL_ADDRESS || undefined;
  if (!address) return { tls: false };
  if (address.includes('://')) throw new ConfigError('TEMPORAL_ADDRESS: expected host:port, with no scheme.');
  const apiKey = env.TEMPORAL_API_KEY || undefined;
  const serverNameOverride = env.TEMPORAL_TLS_SERVER_NAME || undefined;
  const crt = await pem(env, 'TEMPORAL_TLS_CLIENT_CERT');
  const key = await pem(env, 'TEMPORAL_TLS_CLIENT_KEY');
  const serverRootCACertificate = await pem(env, 'TEMPORAL_TLS_SERVER_CA_CERT');
  if (!crt !== !key) {
    throw new ConfigError('TEMPORAL_TLS_CLIENT_CERT_PATH and TEMPORAL_TLS_CLIENT_KEY_PATH go together. Set both.');
  }
  const secure =
    switchedOn(env.TEMPORAL_TLS) ?? Boolean(apiKey || crt || serverRootCACertificate || serverNameOverride);
  const clientCertPair = crt && key && { crt, key };
  return { address, apiKey, tls: secure && { serverNameOverride, serverRootCACertificate, clientCertPair } };
}

async function pem(env: Environment, name: string): Promise<Buffer | undefined> {
  const [data, path] = [env[`${name}_DATA`], env[`${name}_PATH`]];
  if (!path) return data ? Buffer.from(data) : undefined;
  return readFile(path).catch((error) => {
    throw new ConfigError(`${name}_PATH: ${messageOf(error)}`);
  });
}

function switchedOn(text: string | undefined): boolean | undefined {
  if (!text) return undefined;
  if (!/^(true|1|false|0)$/i.test(text))
    throw new ConfigError(`TEMPORAL_TLS: expected true or false, found ${JSON.stringify(text)}.`);
  return /^(true|1)$/i.test(text);
}
