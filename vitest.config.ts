import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import type { Reporter } from 'vitest/node';

/** In CI a skipped test is a failure, however it came to be skipped. */
const noSkips: Reporter = {
  onTestRunEnd(modules) {
    for (const test of modules.flatMap(({ children }) => [...children.allTests('skipped')])) {
      console.error(`VITEST_NO_SKIPS is set, and this test was skipped: ${test.fullName}`);
      process.exitCode = 1;
    }
  },
};

const root = fileURLToPath(new URL('.', import.meta.url));
const temporal = { globalSetup: ['tests/support/temporal-setup.ts'] };

/** The time limit only catches a hang. Beside other load, a test can take ten times as long as alone. */
function layer(name: string, testTimeout: number, more = {}) {
  const setupFiles = ['tests/support/clean-environment.ts'];
  const common = { setupFiles, testTimeout, hookTimeout: 120_000, ...more };
  const files = readdirSync(`${root}tests/${name}`, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.test.ts'))
    .map((file) => `tests/${name}/${file}`);
  const alone = files.filter((file) => readFileSync(`${root}${file}`, 'utf8').match(/vi\.mock\(|queryObjects/));
  return [
    // Loading the product costs more than most files' tests, so one process runs file after file.
    { test: { ...common, name, include: [`tests/${name}/**/*.test.ts`], exclude: alone, isolate: false } },
    // A mocked module must not reach the next file, and to count objects takes minutes in a heap that others have filled.
    ...(alone.length > 0 ? [{ test: { ...common, name: `${name}-alone`, include: alone } }] : []),
  ];
}

export default defineConfig({
  test: {
    // Much of an end-to-end test is waiting, so more files than cores run at once.
    maxWorkers: 3,
    ...(process.env.VITEST_NO_SKIPS && { reporters: ['default', noSkips] }),
    projects: [
      layer('unit', 30_000),
      layer('parts', 120_000),
      layer('workflow', 120_000, temporal),
      layer('e2e', 300_000, { ...temporal, hookTimeout: 300_000, maxConcurrency: 20 }),
    ].flat(),
  },
});
