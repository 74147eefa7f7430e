// Runs before every test file: nothing of the developer's shell may reach the product or the network.
import { mkdtempSync, realpathSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, vi } from 'vitest';

const KEPT = /^(PATH|TMPDIR|LANG|CI|NODE_ENV|VITEST.*)$/;

for (const name of Object.keys(process.env)) {
  if (!KEPT.test(name)) delete process.env[name];
}

const home = realpathSync(mkdtempSync(join(tmpdir(), 'perdure-home-')));
Object.assign(process.env, {
  HOME: home,
  PERDURE_HOME: join(home, '.perdure'),
  ANTHROPIC_API_KEY: 'sk-ant-dummy-key-for-tests',
  // Port 0 can never be listened on, so a test that forgets its endpoint reaches nothing.
  ANTHROPIC_BASE_URL: 'http://127.0.0.1:0',
});

// The next file runs in this process.
afterAll(async () => {
  vi.useRealTimers().restoreAllMocks().unstubAllGlobals();
  // A command that is ending may still write its journal. Unlike `rmSync`, this looks for new files at each retry.
  await rm(home, { recursive: true, force: true, maxRetries: 10 });
});
