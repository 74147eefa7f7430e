/**
 * Where Temporal is, from the variables and the `temporal.toml` profile that Temporal's own tools read. Their reader,
 * `@temporalio/envconfig`, pins its own version of the SDK, which would install a second copy of it.
 */

import { existsSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parse as parseToml } from 'smol-toml';
import { z } from 'zod';
import { describeIssues } from '../contract/input.js';
import { messageOf } from '../policy/text.js';
import type { Environment } from '../secrets/index.js';
import { decodeText } from '../text/encoding.js';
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

const GRPC_META = 'TEMPORAL_GRPC_META_';

/** Where Temporal's own tools go when a profile has no address. */
const USUAL_ADDRESS = '127.0.0.1:7233';

const optionalText = z.string().optional();

/** Keys that are not listed, such as `codec`, are for Temporal's other tools. */
const profileSchema = z.object({
  address: optionalText,
  namespace: optionalText,
  api_key: optionalText,
  grpc_meta: z.record(z.string(), z.coerce.string()).default({}),
  tls: z
    .object({
      disabled: z.boolean().optional(),
      server_name: optionalText,
      client_cert_path: optionalText,
      client_cert_data: optionalText,
      client_key_path: optionalText,
      client_key_data: optionalText,
      server_ca_cert_path: optionalText,
      server_ca_cert_data: optionalText,
    })
    .optional(),
});
type Profile = z.output<typeof profileSchema>;

/** Each is given as a `_path` or as `_data`. */
const PEM_KEYS = ['client_cert', 'client_key', 'server_ca_cert'] as const;

/** A variable that is set beats the profile. A profile or file that was asked for and is not there is an error. */
function withProfile(env: Environment): Environment {
  const chosen = Boolean(env.TEMPORAL_PROFILE || env.TEMPORAL_CONFIG_FILE);
  const file = env.TEMPORAL_CONFIG_FILE || usualFile(env);
  if (!chosen && !(file && existsSync(file))) return env;
  if (!file) throw new ConfigError('TEMPORAL_PROFILE: set TEMPORAL_CONFIG_FILE too, since HOME is not set.');

  const name = env.TEMPORAL_PROFILE || 'default';
  const profile = readProfile(file, name);
  if (!profile && (env.TEMPORAL_PROFILE || (chosen && !env.TEMPORAL_ADDRESS))) {
    throw new ConfigError(`${file} has no profile named ${name}. Name one that it has in TEMPORAL_PROFILE.`);
  }
  if (!profile) return env;
  const set = Object.fromEntries(Object.entries(env).filter(([, value]) => value));
  return { ...variablesOf({ address: chosen ? USUAL_ADDRESS : undefined, ...profile }, env), ...set };
}

/** Where Temporal's own tools keep the file. */
function usualFile({ HOME, XDG_CONFIG_HOME }: Environment): string | undefined {
  const folder =
    process.platform === 'darwin'
      ? HOME && join(HOME, 'Library', 'Application Support')
      : XDG_CONFIG_HOME || (HOME && join(HOME, '.config'));
  return folder && join(folder, 'temporalio', 'temporal.toml');
}

function readProfile(file: string, name: string): Profile | undefined {
  try {
    const text = decodeText(readFileSync(file))?.text ?? '';
    // A file without profiles holds nothing for us, so a mistake in it stops nothing.
    if (!/^[\s[]*"?profile\b/m.test(text)) return undefined;
    const written = new Map(Object.entries(parseToml(text).profile ?? {})).get(name);
    if (written === undefined) return undefined;
    const { data: profile, error } = profileSchema.safeParse(written);
    if (error) throw new Error(`in the profile ${name}, ${describeIssues(error)}`);
    const { tls = {} } = profile;
    const doubled = PEM_KEYS.find((key) => `${key}_path` in tls && `${key}_data` in tls);
    if (doubled) throw new Error(`the profile ${name} has both ${doubled}_path and ${doubled}_data.`);
    return profile;
  } catch (error) {
    // The lines after the first quote the file, which may hold a key.
    throw new ConfigError(`Cannot read the Temporal profiles in ${file}: ${messageOf(error).split('\n')[0]}`);
  }
}

function variablesOf({ address, namespace, api_key, tls, grpc_meta }: Profile, env: Environment): Environment {
  const variables: Environment = {
    TEMPORAL_ADDRESS: address,
    TEMPORAL_NAMESPACE: namespace,
    TEMPORAL_API_KEY: api_key,
    TEMPORAL_TLS: tls && String(!tls.disabled),
    TEMPORAL_TLS_SERVER_NAME: tls?.server_name,
  };
  for (const key of PEM_KEYS) {
    const name = `TEMPORAL_TLS_${key.toUpperCase()}`;
    // A variable in either form beats the profile's in both.
    if (env[`${name}_PATH`] || env[`${name}_DATA`]) continue;
    variables[`${name}_PATH`] = tls?.[`${key}_path`];
    variables[`${name}_DATA`] = tls?.[`${key}_data`];
  }
  for (const [header, value] of Object.entries(grpc_meta)) variables[GRPC_META + header] = value;
  return variables;
}
