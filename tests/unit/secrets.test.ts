import fc from 'fast-check';
import { expect, test } from 'vitest';
import { gatherSecrets } from '../../src/config/secrets.js';
import { childEnvironment, redactor } from '../../src/secrets/index.js';

const PLACES = { PATH: '/usr/lib/postgresql/17/bin:/srv/shop-2024/bin', HOME: '/home/deploy-bot' };

test.each([
  ['POSTGRES_PASSWORD', 'postgres', false],
  ['ADMIN_PASSWORD', 'Password', false],
  ['SESSION_SECRET', 'development', false],
  ['DB_PASSWORD', 'database', false],
  ['DB_PASSWORD', 'localhost', false],
  ['DB_PASSWORD', 'changeme', false],
  ['DB_PASSWORD', 'minioadmin', false],
  ['DB_PASSWORD', 'sunshine', false],
  ['DB_PASSWORD', 'inventory', false],
  ['API_KEY_HEADER', 'X-Api-Key', false],
  ['TOKEN_HEADER', 'Authorization', false],
  ['DB_PASSWORD', 'shop-2024', false],
  ['DB_PASSWORD', 'deploy-bot', false],
  ['TOKEN_TTL', '86400000', false],
  ['SECRET_NAME', 'billing-api', false],
  ['DB_PASSWORD', 'hunter22', true],
  ['DB_PASSWORD', 'xkqjzvbwpmtr', true],
  ['DB_PASSWORD', 'correcthorsebattery', true],
  ['DB_PASSWORD', 'qzvtakrwpemx', true],
  ['DB_PASSWORD', 'Tigerlilies', true],
  ['SECRET_HEADER', 'Bearer abc123def456', true],
  ['API_KEY_HEADER', 'abcd-efgh-ijkl', true],
  ['GH_TOKEN', 'ghp_dummy0123456789', true],
])('%s=%s is masked: %s, and commands keep PATH and HOME', (name, value, masked) => {
  const env = { ...PLACES, [name]: value };
  const secrets = gatherSecrets([], env);
  expect(redactor(secrets)(`image: ${value}:17`)).toBe(`image: ${masked ? '[redacted]' : value}:17`);
  expect(childEnvironment(env, secrets)).toEqual(PLACES);
});

test.each([8, 12])('at least 99 in 100 random runs of %i letters are masked', (length) => {
  const letters = fc.array(fc.integer({ min: 97, max: 122 }), { minLength: length, maxLength: length });
  const runs = fc.sample(fc.noBias(letters), { seed: 1, numRuns: 5000 }).map((codes) => String.fromCharCode(...codes));
  expect(runs.filter((run) => redactor([run])(run) === run).length).toBeLessThan(50);
});

test("a word of one's own is masked where it stands as a password, and a stock password nowhere", () => {
  const text = (word: string): string => `DB_PASSWORD=${word} {"password": "${word}"} db://app:${word}@db`;
  const redact = redactor(['swordfish', 'postgres']);
  expect(redact(`${text('swordfish')} serves swordfish`)).toBe(`${text('[redacted]')} serves swordfish`);
  expect(redact(text('postgres'))).toBe(text('postgres'));
});

test.each(['swordfish', 'postgres', 'abc', 'deploy-bot'])('commands never get %s as a password', (word) => {
  const harmless = { ...PLACES, MENU: `${word}, chips`, DB_USER: word };
  const env = {
    ...harmless,
    DB_PASSWORD: word,
    DB_URL: `postgres://app:${word}@db/app`,
    CONN: `host=db password=${word}`,
    OPTIONS: `--password ${word}`,
    MYSQL_PWD: word,
  };
  expect(childEnvironment(env, gatherSecrets([], env))).toEqual(harmless);
});
