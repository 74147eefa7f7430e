/** Which settings are secrets. They are found here, by the places where they stand, and masked by `src/secrets`. */
import { unescape as percentDecoded } from 'node:querystring';
import { type Environment, redactor, secretsIn } from '../secrets/index.js';
import { type KeyPath, mapStrings } from './key-path.js';
import type { Layer } from './layers.js';
import { ConfigError } from './loaded.js';
import type { Config } from './schema.js';

const KEY_SETTING =
  /^(endpoint\.(apiKey|authToken)|web\.braveApiKey|transcription\.apiKey|serve\.tokens\..+\.token|channels\..+\.(token|appToken|appSecret))$/;
const CREDENTIAL_NAME = /auth(?!or($|[-_]))|key|token(?!s)|secret|passw|cookie|credential|signature/i;
/** Variables that say where and who we are. To hide their values would mangle every path. */
const PLAIN_VARIABLE = /^(HOME|PATH|PWD|USER|LOGNAME|HOSTNAME|SHELL|LANG|TMPDIR)$|_(HOME|DIR|PATH|FILE)$/;
const PLACES = ['HOME', 'PATH', 'PWD', 'USER', 'HOSTNAME'];
const URL_PASSWORD = /(:\/\/[^\s:/?#]*:)([^\s/?#]+)(?=@)|([?&](?:password|token|secret|api_?key|key)=)([^\s&#]+)/gi;

/** The API key, or else the bearer token. */
export function requireApiKey({ apiKey, authToken }: Config['endpoint']): string {
  const key = apiKey || authToken;
  if (!key) throw new ConfigError('No API key. Set ANTHROPIC_API_KEY, or try `perdure demo`, which needs none.');
  return key;
}

/** The secrets of all layers, since a key that a later layer overrides is still secret. */
export function gatherSecrets(layers: Layer[], env: Environment): string[] {
  const secrets = secretsIn(env);
  for (const { values, references = [] } of layers) {
    mapStrings(values, (text, path) => {
      // A bearer token is a secret with and without its scheme.
      if (isCredential(path) && !/\$\{?[A-Z_]+\}?$/.test(text)) secrets.push(text, text.replace(/^\w+ +/, ''));
      if (path.at(-2) === 'allowedEnvVars' && !PLAIN_VARIABLE.test(text)) secrets.push(env[text] ?? '');
      if (path.at(-2) === 'passEnv') secrets.push(env[text] ?? '');
      secrets.push(...urlPasswords(text));
      return text;
    });
    for (const { path, name, value } of references) {
      // A webhook's URL is often all that it takes to post to it.
      const guarded = isCredential(path) || path.at(-2) === 'headers' || (path[0] === 'hooks' && path.at(-1) === 'url');
      if (guarded && !PLAIN_VARIABLE.test(name)) secrets.push(value);
    }
  }
  // A password that is also the user's or a folder's name is in every path, and so cannot be kept from anyone.
  const known = PLACES.map((name) => env[name] ?? '').join('\n');
  return [...new Set(secrets)].filter((secret) => !known.includes(secret));
}

/** Hides secrets for display, by key path as well as by value, since `redactor` passes over short secrets. */
export function withoutCredentials<T>(value: T, secrets: string[], path: KeyPath = []): T {
  const redact = redactor(secrets);
  const hide = (text: string, at: KeyPath): string =>
    isCredential(at) ? '[redacted]' : redact(text.replace(URL_PASSWORD, '$1$3[redacted]'));
  return mapStrings(value, hide, path);
}

function isCredential(path: KeyPath): boolean {
  const name = String(path.at(-1));
  if (path.at(-2) === 'headers') return CREDENTIAL_NAME.test(name);
  if (path.at(-2) === 'env') return CREDENTIAL_NAME.test(name) && !/_(HOME|DIR|PATH|FILE|URL|SOCK)$/.test(name);
  return KEY_SETTING.test(path.join('.'));
}

function urlPasswords(text: string): string[] {
  return [...text.matchAll(URL_PASSWORD)].flatMap((match) => {
    const password = match[2] ?? match[4] ?? '';
    return [password, percentDecoded(password)];
  });
}

/** The secret variables that the operator hands to commands, through `bash.passEnv`. */
export function passedVariables({ bash }: Config, env: Environment): Record<string, string> {
  return Object.fromEntries(bash.passEnv.flatMap((name) => (env[name] === undefined ? [] : [[name, env[name]]])));
}

export function unsetVariableWarnings({ bash }: Config, env: Environment): string[] {
  const unset = bash.passEnv.filter((name) => env[name] === undefined);
  return unset.map((name) => `bash.passEnv names ${name}, which is not set, so commands do not get it.`);
}
