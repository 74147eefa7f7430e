// Compiles src/ into dist/, and bundles the workflows ahead of time so that no worker waits for webpack.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const inRoot = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

rmSync(inRoot('dist'), { recursive: true, force: true });
execFileSync(inRoot('node_modules/.bin/tsc'), ['--project', inRoot('tsconfig.json')], { stdio: ['ignore', 2, 2] });
chmodSync(inRoot('dist/cli/main.js'), 0o755);

const { bundleWorkflows, PREBUILT_BUNDLE } = await import('../dist/worker/bundle.js');
writeFileSync(PREBUILT_BUNDLE, await bundleWorkflows());
