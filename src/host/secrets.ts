/** Keeping credentials out of what is stored, logged or handed to a child process. */

export type Environment = Record<string, string | undefined>;

export const MASK = '[redacted]';

const SECRET_NAME =
  /(^|_)(API_?KEY|ACCESS_KEY|PRIVATE_KEY|KEY_DATA|TOKEN|SECRET|PASSWORD|PASSWD|CREDENTIALS?)($|_)|^PGPASSWORD$/i;
const SERVICE_NAME = /^(ANTHROPIC_|CLAUDE_|TEMPORAL_|PERDURE_STORE_URL$)/;
/** These say something about a credential, as AWS_WEB_IDENTITY_TOKEN_FILE does, and are not one. */
const ABOUT_A_SECRET = /_(FILE|PATH|DIR|URL|NAME|TYPE|HEADER|TTL|EXPIRY|LIFETIME|LIMIT|COUNT|LENGTH)$/i;
/** Replacing a shorter value would mangle ordinary text. */
const SHORTEST_SECRET = 8;
/** Hardly any word in a config file or a program is longer. */
const LONGEST_WORD = 13;

/** The values of variables whose names mark them as credentials. */
export function secretsIn(env: Environment): string[] {
  return Object.entries(env).flatMap(([name, value]) =>
    value && SECRET_NAME.test(name) && !ABOUT_A_SECRET.test(name) ? [value] : [],
  );
}

/** The environment for tools and hooks: without the service's own settings or anything that holds a secret. */
export function childEnvironment(env: Environment, secrets: string[]): Record<string, string> {
  const redact = redactor(secrets);
  const kept: Record<string, string> = {};
  for (const [name, value] of Object.entries(env)) {
    if (value === undefined || SERVICE_NAME.test(name) || SECRET_NAME.test(name)) continue;
    // A password that is a plain word is not masked, but in a URL it is still a password.
    const hasPassword = secrets.some((secret) => value.includes(`:${secret}@`));
    if (!hasPassword && redact(value) === value) kept[name] = value;
  }
  return kept;
}

/** Use it on text that leaves for the model, history or a log, and never on what a tool is asked to do. */
export function redactor(secrets: string[]): (text: string) => string {
  const spellings = secrets.filter(isMaskable).flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
  const longestFirst = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  return (text) => longestFirst.reduce((rest, secret) => rest.replaceAll(secret, MASK), text);
}

/** A password such as `postgres` stands in ordinary text too, where a mask would mislead the model and give it away. */
function isMaskable(secret: string): boolean {
  const isWord =
    secret.length <= LONGEST_WORD && /^([A-Z]?[a-z]+|[A-Z]+)$/.test(secret) && !/[^aeiouy]{6}/i.test(secret);
  return secret.length >= SHORTEST_SECRET && !isWord;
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
