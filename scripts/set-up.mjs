// Makes a clone ready to run: installs and builds, where either is missing or stale. It prints only to standard error.
import { execFileSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const changed = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(doing, command, args) {
  console.error(`${doing}…`);
  try {
    execFileSync(command, args, { cwd: root, stdio: ['ignore', 2, 2] });
  } catch {
    console.error(`${doing} failed.`);
    process.exit(1);
  }
}

if (changed('node_modules/.package-lock.json') < changed('package-lock.json')) {
  run('Installing dependencies', 'npm', ['ci', '--include=dev', '--no-audit', '--no-fund']);
}

const sources = readdirSync(join(root, 'src'), { recursive: true }).map((name) => join('src', name));
if (changed('dist/workflow-bundle.js') < Math.max(...[...sources, 'package-lock.json'].map(changed))) {
  run('Building', process.execPath, ['scripts/build.mjs']);
}
