/** Keeping credentials out of what is stored, logged or handed to a child process. */

export type Environment = Record<string, string | undefined>;

export const MASK = '[redacted]';

const SECRET_NAME =
  /(^|_)(API_?KEY|ACCESS_KEY|PRIVATE_KEY|KEY_DATA|TOKEN|SECRET|PASSWORD|PASSWD|CREDENTIALS?)($|_)|^PGPASSWORD$/i;
const SERVICE_NAME = /^(ANTHROPIC_|CLAUDE_|TEMPORAL_|PERDURE_STORE_URL$)/;
/** These say something about a credential, as AWS_WEB_IDENTITY_TOKEN_FILE does, and are not one. */
const ABOUT_A_SECRET = /_(FILE|PATH|DIR|URL|NAME|TYPE|TTL|EXPIRY|LIFETIME|LIMIT|COUNT|LENGTH)$/i;
/** Replacing a shorter value would mangle ordinary text. */
const SHORTEST_SECRET = 8;
/** `API_KEY_HEADER` may say which header carries the key, or be that header's value. */
const HEADER_NAME = /^(authorization|cookie|token|apikey|[a-z]+(-[a-z]+)*-(key|token|secret|auth\w*|signature|id))$/i;
const PASSWORD_LABEL = /((pass(word|wd|phrase)?|pwd|secret|token|key)(\\?["'])?\s*[=:]\s*|--password\s+)(\\?["'])?$/i;
const LONGEST_LABEL = 40;

/** The values of variables whose names mark them as credentials. */
export function secretsIn(env: Environment): string[] {
  return Object.entries(env).flatMap(([name, value]) => {
    if (!value || !SECRET_NAME.test(name) || ABOUT_A_SECRET.test(name)) return [];
    if (!/_HEADER$/i.test(name)) return [value];
    // A bearer token is a secret with and without its scheme.
    return HEADER_NAME.test(value) ? [] : [value, value.split(' ').at(-1) || value];
  });
}

/** The environment for tools and hooks: without the service's own settings or anything that holds a secret. */
export function childEnvironment(env: Environment, secrets: string[]): Record<string, string> {
  const redact = redactor(secrets);
  // Even a password that is never masked is kept from commands, where it stands as one.
  const passwords = [...secrets, ...secretsIn(env)];
  const holdsPassword = (text: string): boolean => passwords.some((word) => maskAsPassword(text, word) !== text);
  const kept: Record<string, string> = {};
  for (const [name, value] of Object.entries(env)) {
    if (value === undefined || SERVICE_NAME.test(name) || SECRET_NAME.test(name)) continue;
    if (redact(value) === value && !holdsPassword(`${name}=${value}`)) kept[name] = value;
  }
  return kept;
}

/** Use it on text that leaves for the model, history or a log, and never on what a tool is asked to do. */
export function redactor(secrets: string[]): (text: string) => string {
  const spellings = secrets.filter(isMaskable).flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
  const longestFirst = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  const words = secrets.filter(
    (secret) => secret.length >= SHORTEST_SECRET && looksLikeWord(secret) && !isStockPassword(secret),
  );
  return (text) => {
    const masked = longestFirst.reduce((rest, secret) => rest.replaceAll(secret, MASK), text);
    return words.reduce(maskAsPassword, masked);
  };
}

/** A password such as `postgres` stands in ordinary text too, where a mask would mislead the model and give it away. */
function isMaskable(secret: string): boolean {
  return secret.length >= SHORTEST_SECRET && !isStockPassword(secret) && !looksLikeWord(secret);
}

/** Masks `word` only after a label such as `password=`, and as the password in a URL. */
function maskAsPassword(text: string, word: string): string {
  return text.replaceAll(word, (_, at: number) => {
    const [before, next] = [text.slice(Math.max(0, at - LONGEST_LABEL), at), text.charAt(at + word.length)];
    const isPassword = (before.endsWith(':') && next === '@') || (PASSWORD_LABEL.test(before) && !/\w/.test(next));
    return isPassword ? MASK : word;
  });
}

/** How much of the end of `text` could be the start of a secret, and so must wait for the next piece of a stream. */
export function possibleSecretAtEnd(text: string, secrets: string[]): number {
  let longest = 0;
  for (const secret of secrets.filter(isMaskable)) {
    let length = Math.min(secret.length - 1, text.length);
    while (length > longest && !text.endsWith(secret.slice(0, length))) length--;
    longest = Math.max(longest, length);
  }
  return longest;
}

/** Redacts every string inside a JSON value. */
export function redactDeep<T>(value: T, redact: (text: string) => string): T {
  if (typeof value === 'string') return redact(value) as T;
  if (Array.isArray(value)) return value.map((item) => redactDeep(item, redact)) as T;
  if (value === null || typeof value !== 'object') return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, redactDeep(item, redact)])) as T;
}

/** Telling a password that also stands in ordinary text, such as `postgres`, from a random run of letters. */

/** What examples and development set-ups use as a password. Everyone knows these, so a mask would keep nothing. */
const STOCK_PASSWORDS = new Set(
  `administrator changeit changeme clickhouse database developer development disabled elasticsearch
  insecure keycloak localhost localstack minioadmin password placeholder postgres postgresql production rabbitmq
  required software sqlserver superuser temporal undefined username wordpress`.split(/\s+/),
);

const ONSET = '[bcfgps]l|[bcdfgptw]r|(?<=i)z|s[cmnptw]|s[cpt]r|[cpstw]h|thr|sch|qu|[bcdfghjklmnprstvwy]';
const VOWEL = 'a[iuy]|e[aeiy]|i[aeo]|o[aiouy]|u[aei]|[aeiou]';
const CODA = 'ck|n[cdgkt]|r[cdgkmnt]|l[dlt]|s[hkst]|[ct]h|[cfpx]t|mp|wn|ght|[bcdfgklmnprstwx]';
/** Syllables as English spells them. */
const SYLLABLES = new RegExp(`^(?:(?:${ONSET})?(?:${VOWEL})(?:${CODA})?)+(?:s|(?:${ONSET})y)?$`);
/** Spellings that syllables allow, and that are common in random runs and rare in words. */
const UNLIKELY = /[jkqvx].*[jkqvx]|a[aeo]|ii|u[ou]|[aiou]h|[au]x|[iu]w|j[ai]|[fgw][bcjkpv]|[bp][fgv]|[iou]$/;
/** Hardly any word in a config file or a program is longer. It also bounds the work of `SYLLABLES`. */
const LONGEST_WORD = 13;

export function isStockPassword(value: string): boolean {
  return STOCK_PASSWORDS.has(value.toLowerCase());
}

/** A guess from the spelling, for lower-case letters only. In doubt it says no, since a mask is the smaller harm. */
export function looksLikeWord(value: string): boolean {
  return value.length <= LONGEST_WORD && SYLLABLES.test(value) && !UNLIKELY.test(value);
}
