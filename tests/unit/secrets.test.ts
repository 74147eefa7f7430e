import { expect, test } from 'vitest';
import { gatherSecrets } from '../../src/config/secrets/index.js';
import { childEnvironment, redactor } from '../../src/host/secrets.js';

const PLACES = { PATH: '/usr/lib/postgresql/17/bin:/srv/shop-2024/bin', HOME: '/home/deploy-bot' };

test.each([
  ['POSTGRES_PASSWORD', 'postgres', false],
  ['ADMIN_PASSWORD', 'Password', false],
  ['SESSION_SECRET', 'development', false],
  ['DB_PASSWORD', 'shop-2024', false],
  ['DB_PASSWORD', 'deploy-bot', false],
  ['TOKEN_TTL', '86400000', false],
  ['SECRET_NAME', 'billing-api', false],
  ['DB_PASSWORD', 'hunter22', true],
  ['DB_PASSWORD', 'xkqjzvbwpmtr', true],
  ['DB_PASSWORD', 'correcthorsebattery', true],
  ['GH_TOKEN', 'ghp_dummy0123456789', true],
])('%s=%s is masked: %s, and commands keep PATH and HOME', (name, value, masked) => {
  const env = { ...PLACES, [name]: value };
  const secrets = gatherSecrets([], env);
  expect(redactor(secrets)(`image: ${value}:17`)).toBe(`image: ${masked ? '[redacted]' : value}:17`);
  expect(childEnvironment(env, secrets)).toEqual(PLACES);
});

test('a URL with the password is kept from commands, even where the password is a plain word', () => {
  const env = { DB_PASSWORD: 'swordfish', DB_URL: 'postgres://app:swordfish@db/app', MENU: 'swordfish, chips' };
  expect(childEnvironment(env, gatherSecrets([], env))).toEqual({ MENU: 'swordfish, chips' });
});
