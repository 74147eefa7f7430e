import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { redactor } from '../../src/secrets/index.js';
import { scratch } from '../support/scratch.js';
import { GATE, PATIENTLY, shellSession } from './bash-harness.js';

const TOKEN = 'ghp_dummy0123456789';
const SAVED = `GH_TOKEN=${TOKEN}\n`;

function sessionWithSecret(): ReturnType<typeof shellSession> {
  const session = shellSession({}, { workspace: scratch({ 'app/.env': SAVED, plain: 'A=1\n' }) });
  session.services.redact = redactor([TOKEN]);
  return session;
}

test.each([
  "cat > app/.env <<'E'\nGH_TOKEN=[redacted]\nA=2\nE",
  "cd app && echo 'GH_TOKEN=[redacted]' >| .env",
  "echo 'GH_TOKEN=[redacted]' | tee app/.env",
  "sed -i 's/=.*/=[redacted]/' app/.env",
  "echo 'GH_TOKEN=[redacted]' > new && mv new app/.env",
  `sh -c 'echo "GH_TOKEN=[redacted]" > app/.env'`,
])('%j is not run over a secret', async (command) => {
  const { run, read } = sessionWithSecret();
  for (const run_in_background of [false, true])
    await expect(run(command, { run_in_background })).rejects.toThrow('app/.env holds a secret');
  expect(read('app/.env')).toBe(SAVED);
});

test.each([
  ["echo '[redacted]' > plain", 'plain', '[redacted]\n'],
  ["echo '[redacted]' >> app/.env", 'app/.env', `${SAVED}[redacted]\n`],
  ["echo '[redacted]' | tee -a app/.env", 'app/.env', `${SAVED}[redacted]\n`],
])('%j loses no secret, so it runs, with a note', async (command, file, content) => {
  const { run, read } = sessionWithSecret();
  expect((await run(command)).text).toContain('used as it stands');
  expect(read(file)).toBe(content);
});

test('watchers get no colour code that could split a secret, even one that comes in two parts', async () => {
  const { run, workspace } = sessionWithSecret();
  let seen = '';
  const command = `printf '\\033[01;31m\\033[Kghp_\\033['; ${GATE}; printf 'm\\033[Kdummy0123456789'`;
  const running = run(command, {}, { onOutput: (text) => (seen += text) });
  await expect.poll(() => seen, PATIENTLY).toBe('ghp_');
  writeFileSync(join(workspace, 'go'), '');
  await running;
  expect(seen).toBe(TOKEN);
});
