/** A profile in `temporal.toml`, read as the variables that it stands for. */
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { ClientConfigProfile, ConfigDataSource } from '@temporalio/envconfig';
import type { Environment } from '../host/secrets.js';
import { messageOf } from '../policy/text.js';
import { ConfigError } from './loaded.js';

export const GRPC_META = 'TEMPORAL_GRPC_META_';

/** Where Temporal's own tools go when a profile has no address. */
const USUAL_ADDRESS = '127.0.0.1:7233';

/** A variable that is set beats the profile. A profile or file that was asked for and is not there is an error. */
export function withProfile(env: Environment): Environment {
  const chosen = Boolean(env.TEMPORAL_PROFILE || env.TEMPORAL_CONFIG_FILE);
  const file = env.TEMPORAL_CONFIG_FILE || usualFile(env);
  if (!chosen && !(file && existsSync(file))) return env;
  if (!file) throw new ConfigError('TEMPORAL_PROFILE: set TEMPORAL_CONFIG_FILE too, since HOME is not set.');

  const name = env.TEMPORAL_PROFILE || 'default';
  const profile = readProfiles(file)[name];
  if (!profile && (env.TEMPORAL_PROFILE || (chosen && !env.TEMPORAL_ADDRESS))) {
    throw new ConfigError(`${file} has no profile named ${name}. Name one that it has in TEMPORAL_PROFILE.`);
  }
  if (!profile) return env;
  const set = Object.fromEntries(Object.entries(env).filter(([, value]) => value));
  return { ...variablesOf({ address: chosen ? USUAL_ADDRESS : undefined, ...profile }, env), ...set };
}

/** The library knows this place too, but most people have no such file, and should not wait for it to load. */
function usualFile({ HOME, XDG_CONFIG_HOME }: Environment): string | undefined {
  const folder =
    process.platform === 'darwin'
      ? HOME && join(HOME, 'Library', 'Application Support')
      : XDG_CONFIG_HOME || (HOME && join(HOME, '.config'));
  return folder && join(folder, 'temporalio', 'temporal.toml');
}

function readProfiles(file: string): Record<string, ClientConfigProfile> {
  const envconfig: typeof import('@temporalio/envconfig') = createRequire(import.meta.url)('@temporalio/envconfig');
  try {
    const data = readFileSync(file, 'utf8');
    // The library fails on a file that has no profiles.
    return /^[\s[]*"?profile\b/m.test(data) ? envconfig.loadClientConfig({ configSource: { data } }).profiles : {};
  } catch (error) {
    // The lines after the first quote the file, which may hold a key.
    throw new ConfigError(`Cannot read the Temporal profiles in ${file}: ${messageOf(error).split('\n')[0]}`);
  }
}

function variablesOf({ tls, grpcMeta = {}, ...profile }: ClientConfigProfile, env: Environment): Environment {
  const pem = (name: string, source: ConfigDataSource | undefined): Environment => {
    if (!source || env[`${name}_PATH`] || env[`${name}_DATA`]) return {};
    if ('path' in source) return { [`${name}_PATH`]: source.path };
    return { [`${name}_DATA`]: Buffer.from(source.data).toString() };
  };
  return {
    TEMPORAL_ADDRESS: profile.address,
    TEMPORAL_NAMESPACE: profile.namespace,
    TEMPORAL_API_KEY: profile.apiKey,
    TEMPORAL_TLS: tls && String(!tls.disabled),
    TEMPORAL_TLS_SERVER_NAME: tls?.serverName,
    ...pem('TEMPORAL_TLS_CLIENT_CERT', tls?.clientCert),
    ...pem('TEMPORAL_TLS_CLIENT_KEY', tls?.clientKey),
    ...pem('TEMPORAL_TLS_SERVER_CA_CERT', tls?.serverCACert),
    ...Object.fromEntries(Object.entries(grpcMeta).map(([header, value]) => [GRPC_META + header, value])),
  };
}
