/** Where Temporal is, from the variables and the profile that Temporal's own tools read. */
import { readFile } from 'node:fs/promises';
import { messageOf } from '../policy/text.js';
import type { Environment } from '../secrets/index.js';
import { ConfigError } from './loaded.js';
import { GRPC_META, withProfile } from './temporal-profile.js';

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
  metadata?: Record<string, string>;
}

/** Undefined: the embedded server. */
export function temporalAddress(env: Environment): string | undefined {
  return withProfile(env).TEMPORAL_ADDRESS || undefined;
}

/** What is set for a server of one's own, and has no effect because no address is. */
export function unusedTemporalSettings(given: Environment): string[] {
  const env = withProfile(given);
  if (env.TEMPORAL_ADDRESS) return [];
  const names = ['TEMPORAL_API_KEY', 'TEMPORAL_TLS_CLIENT_CERT_PATH', 'TEMPORAL_TLS_CLIENT_CERT_DATA'];
  return (env.TEMPORAL_NAMESPACE === 'default' ? names : ['TEMPORAL_NAMESPACE', ...names]).filter((name) => env[name]);
}

export function temporalNamespace(given: Environment): string {
  const env = withProfile(given);
  // The embedded server has only the one.
  return (env.TEMPORAL_ADDRESS && env.TEMPORAL_NAMESPACE) || 'default';
}

/** An API key or a certificate turns TLS on, unless `TEMPORAL_TLS` says otherwise. */
export async function temporalSettings(given: Environment): Promise<TemporalSettings> {
  const env = withProfile(given);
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
  const tls = secure && { serverNameOverride, serverRootCACertificate, clientCertPair };
  return { address, apiKey, tls, metadata: metadataIn(env) };
}

function metadataIn(env: Environment): Record<string, string> | undefined {
  const headers = Object.entries(env).flatMap(([name, value]) =>
    value && name.startsWith(GRPC_META)
      ? [[name.slice(GRPC_META.length).toLowerCase().replaceAll('_', '-'), value]]
      : [],
  );
  return headers.length > 0 ? Object.fromEntries(headers) : undefined;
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

/** What to check, if Temporal refused the caller: gRPC's UNAUTHENTICATED or PERMISSION_DENIED is among the causes. */
export function credentialProblem(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  const code = 'code' in error && error.code;
  // The worker's native client reports a failure to connect only in words.
  const native = error.name === 'TransportError' ? error.message : '';
  if (code === 16 || /Unauthenticated|valid authentication credentials/.test(native))
    return 'Temporal refuses the API key, or needs one. Check TEMPORAL_API_KEY, or the key in your Temporal profile.';
  if (code === 7 || /PermissionDenied|does not have permission/.test(native))
    return 'Temporal denies access. Check that TEMPORAL_API_KEY, or the client certificate, may use TEMPORAL_NAMESPACE.';
  return credentialProblem(error.cause);
}
