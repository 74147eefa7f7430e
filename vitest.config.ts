import { defineConfig } from 'vitest/config';
import type { Reporter } from 'vitest/node';

const setupFiles = ['tests/support/clean-environment.ts'];

/** In CI a skipped test is a failure, however it came to be skipped. */
const noSkips: Reporter = {
  onTestRunEnd(modules) {
    for (const test of modules.flatMap(({ children }) => [...children.allTests('skipped')])) {
      console.error(`VITEST_NO_SKIPS is set, and this test was skipped: ${test.fullName}`);
      process.exitCode = 1;
    }
  },
};

export default defineConfig({
  test: {
    // Much of an end-to-end test is waiting, so more files than cores run at once.
    maxWorkers: 3,
    ...(process.env.VITEST_NO_SKIPS && { reporters: ['default', noSkips] }),
    // The time limits only catch a hang. Beside other load, a test can take ten times as long as alone.
    projects: [
      // Pure functions.
      { test: { name: 'unit', include: ['tests/unit/**/*.test.ts'], setupFiles, testTimeout: 30_000 } },
      // One part against real files, processes and servers, without Temporal.
      {
        test: {
          name: 'parts',
          include: ['tests/parts/**/*.test.ts'],
          setupFiles,
          testTimeout: 120_000,
          hookTimeout: 120_000,
        },
      },
      // The real workflow with scripted activities. The files share one process, and so one worker.
      {
        test: {
          name: 'workflow',
          include: ['tests/workflow/**/*.test.ts'],
          setupFiles,
          globalSetup: ['tests/support/temporal-setup.ts'],
          isolate: false,
          testTimeout: 120_000,
        },
      },
      // The built product on a real Temporal server.
      {
        test: {
          name: 'e2e',
          include: ['tests/e2e/**/*.test.ts'],
          setupFiles,
          globalSetup: ['tests/support/temporal-setup.ts'],
          testTimeout: 300_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
});
