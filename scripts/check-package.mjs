// Installs the package outside the clone, from `npm pack` and from git (the last commit), and uses it as a user would.
import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { findTemporalBinary } from '../dist/worker/temporal-server/binary.js';

const PROGRAM = `
import { connect, createWorker, defineTool, type TurnResult } from 'perdure';
import { startScriptedEndpoint } from 'perdure/testing';

const endpoint = await startScriptedEndpoint({ script: ['Hello.'] });
await endpoint.close();
// @ts-expect-error It would be none if the types were missing.
const wrong: TurnResult['outcome'] = endpoint.url;
console.log(wrong, connect.name, createWorker.name, defineTool.name);
`;

const root = fileURLToPath(new URL('..', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'perdure-package-'));
const names = Object.keys(process.env).filter((name) => !/^(ANTHROPIC|CLAUDE|TEMPORAL)_/.test(name));
// Installing needs the user's npm and pip settings. The product gets none of them.
const outer = Object.fromEntries(names.map((name) => [name, process.env[name]]));
const run = async (cwd, env, program, ...args) => (await promisify(execFile)(program, args, { cwd, env })).stdout;

async function check(name, source, binary) {
  const cwd = join(folder, name);
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }');
  writeFileSync(join(cwd, 'program.ts'), PROGRAM);
  await run(cwd, outer, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source, '@types/node@20');

  const env = { PATH: process.env.PATH, HOME: cwd, PERDURE_TEMPORAL_BIN: binary };
  const options = ['--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022', '--types', 'node'];
  await run(cwd, env, join(root, 'node_modules/.bin/tsc'), ...options, 'program.ts');
  await run(cwd, env, process.execPath, 'program.js');
  const perdure = (command) => run(cwd, env, join(cwd, 'node_modules/.bin/perdure'), command);
  const answer = await perdure('demo').finally(() => perdure('down'));
  if (!answer.includes('east')) throw new Error(`From ${name}, the demo answered: ${answer}`);
  console.log(`From ${name}: the demo runs, and both exports import with their types.`);
}

try {
  const binary = await findTemporalBinary({ home: folder, env: outer, say: console.error });
  const packed = await run(root, outer, 'npm', 'pack', '--silent', '--pack-destination', folder);
  const sources = { pack: join(folder, packed.trim().split('\n').at(-1)), git: `git+${pathToFileURL(root)}` };
  const outcomes = await Promise.allSettled(Object.entries(sources).map((entry) => check(...entry, binary)));
  for (const { reason } of outcomes) if (reason) throw reason;
} finally {
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}
