/** Reads the TLS options of a URL as libpq does, since providers write their URLs for `psql`. `pg` reads them otherwise. */
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { messageOf } from '../../policy/text.js';
import { errorCode } from '../../system/atomic-file.js';
import { StoreError } from '../errors.js';

const OPTIONS = ['ssl', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey', 'sslpassword', 'sslcrl', 'uselibpqcompat'];
/** `pg` also takes `ssl=`, which stands for these modes. */
const SSL_VALUES: Record<string, string> = { true: 'verify-full', 1: 'verify-full', 0: 'disable', false: 'disable' };
const NO_TLS = 'The server does not support SSL connections';
/** SQLSTATE of a refusal by `pg_hba.conf`, whose rules may differ with and without TLS. */
const NOT_AUTHORISED = '28000';

/** The options of a TLS connection, or `false` for a plain one. */
export type Transport = ConnectionOptions | false;

/** Returns the URL without its TLS options, and the transports to try, in order. */
export function readTlsOptions(url: string): { rest: string; transports: Transport[] } {
  const [, base = url, query] = /^([^?]*)\?(.*)$/s.exec(url) ?? [];
  const given = new URLSearchParams(query);
  const others = query?.split('&').filter((pair) => !OPTIONS.includes(pair.replace(/=.*/s, ''))) ?? [];
  const rest = others.length > 0 ? `${base}?${others.join('&')}` : base;
  const option = (name: string): string | undefined => given.get(name) || process.env[`PG${name.toUpperCase()}`];
  const file = (name: string, usual: string): string | undefined => {
    const inHome = join(homedir(), '.postgresql', usual);
    return readNamedFile(option(name) || (existsSync(inHome) ? inHome : undefined));
  };

  const usesSystemRoots = option('sslrootcert') === 'system';
  const ssl = given.get('ssl');
  const usualMode = usesSystemRoots ? 'verify-full' : given.has('sslrootcert') ? 'verify-ca' : 'prefer';
  const mode = given.get('sslmode') || (ssl && (SSL_VALUES[ssl] ?? ssl)) || option('sslmode') || usualMode;
  if (usesSystemRoots && mode !== 'verify-full')
    throw new StoreError(`The store's URL has sslrootcert=system, which needs sslmode=verify-full, not ${mode}.`, true);
  if (mode === 'disable') return { rest, transports: [false] };

  const ca = usesSystemRoots ? undefined : file('sslrootcert', 'root.crt');
  const full: ConnectionOptions = {
    ca,
    cert: file('sslcert', 'postgresql.crt'),
    key: file('sslkey', 'postgresql.key'),
    crl: file('sslcrl', 'root.crl'),
    passphrase: option('sslpassword'),
  };
  const anyName = { ...full, checkServerIdentity: () => undefined };
  const unverified = { ...full, rejectUnauthorized: false };
  const encrypted = ca ? anyName : unverified;
  const byMode: Record<string, Transport[]> = {
    allow: [false, encrypted],
    prefer: option('sslnegotiation') === 'direct' ? [encrypted] : [encrypted, false],
    require: [encrypted],
    'no-verify': [unverified],
    // Anybody can get a public authority's certificate, so without an authority of one's own the name must match.
    'verify-ca': [ca ? anyName : full],
    'verify-full': [full],
  };
  const transports = Object.hasOwn(byMode, mode) && byMode[mode];
  if (transports) return { rest, transports };
  throw new StoreError(`The store's sslmode must be one of disable, ${Object.keys(byMode).join(', ')}.`, true);
}

/** Whether a connection that failed so may succeed on the other transport. */
export function blamesTransport(error: unknown): boolean {
  return errorCode(error) === NOT_AUTHORISED || tlsAdvice(error) !== undefined;
}

export function offersNoTls(error: unknown): boolean {
  return messageOf(error) === NO_TLS;
}

/** What to change, where a connection failed for TLS. */
export function tlsAdvice(error: unknown): string | undefined {
  const code = errorCode(error) ?? '';
  if (offersNoTls(error)) return 'Turn TLS on there, or put sslmode=disable in the URL.';
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID')
    return 'Use the host name that its certificate has, or sslmode=verify-ca with sslrootcert=FILE.';
  if (/CERT|^UNABLE_TO_/.test(code))
    return "Add sslrootcert=FILE to the URL, with its authority's certificate. sslmode=require alone does not verify.";
  return /^ERR_(O?SSL|TLS)_/.test(code) ? "Check the URL's sslcert, sslkey and sslpassword." : undefined;
}

function readNamedFile(path: string | undefined): string | undefined {
  try {
    return path && readFileSync(path, 'utf8');
  } catch {
    throw new StoreError(`The store's URL names a file that cannot be read: ${path}`, true);
  }
}
