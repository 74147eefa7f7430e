/** Keeping credentials out of what is stored, logged or handed to a child process. */

export type Environment = Record<string, string | undefined>;

const SECRET_NAME =
  /(^|_)(API_?KEY|ACCESS_KEY|PRIVATE_KEY|KEY_DATA|TOKEN|SECRET|PASSWORD|PASSWD|CREDENTIALS?)($|_)|^PGPASSWORD$/i;
const SERVICE_NAME = /^(ANTHROPIC_|CLAUDE_|TEMPORAL_|PERDURE_STORE_URL$)/;
/** Replacing a shorter value would mangle ordinary text. */
const SHORTEST_SECRET = 8;

/** The values of variables whose names mark them as credentials. */
export function secretsIn(env: Environment): string[] {
  return Object.entries(env).flatMap(([name, value]) =>
    // A path, as in AWS_WEB_IDENTITY_TOKEN_FILE, is not itself secret.
    value && SECRET_NAME.test(name) && !/_(FILE|PATH|DIR|URL)$/.test(name) ? [value] : [],
  );
}

/** The environment for tools and hooks: without the service's own settings or anything that holds a secret. */
export function childEnvironment(env: Environment, secrets: string[]): Record<string, string> {
  const redact = redactor(secrets);
  const kept: Record<string, string> = {};
  for (const [name, value] of Object.entries(env)) {
    if (value === undefined || SERVICE_NAME.test(name) || SECRET_NAME.test(name)) continue;
    if (redact(value) === value) kept[name] = value;
  }
  return kept;
}

export function redactor(secrets: string[]): (text: string) => string {
  const spellings = secrets.flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
  const longestFirst = [...new Set(spellings)]
    .filter((secret) => secret.length >= SHORTEST_SECRET)
    .sort((a, b) => b.length - a.length);
  return (text) => longestFirst.reduce((rest, secret) => rest.replaceAll(secret, '[redacted]'), text);
}

/** How much of the end of `text` could be the start of a secret, and so must wait for the next piece of a stream. */
export function possibleSecretAtEnd(text: string, secrets: string[]): number {
  let longest = 0;
  for (const secret of secrets.filter(({ length }) => length >= SHORTEST_SECRET)) {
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
