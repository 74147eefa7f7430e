// Installs the package outside the clone, from `npm pack` and from git (the last commit), and uses it as a user would.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { findTemporalBinary } from '../dist/worker/temporal-server/binary.js';
import { ensureServer } from '../dist/worker/temporal-server/server.js';

const PROGRAM = `
import { connect, createWorker, defineTool, type TurnResult } from 'perdure';
import { startScriptedEndpoint } from 'perdure/testing';

const endpoint = await startScriptedEndpoint({ script: ['Hello.'] });
await endpoint.close();
// @ts-expect-error It would be none if the types were missing.
const wrong: TurnResult['outcome'] = endpoint.url;
console.log(wrong, connect.name, createWorker.name, defineTool.name);
`;

/** What `examples/own-sdks.ts` and `examples/support-desk` depend on. Each is another version than Perdure's. */
const OWN_COPIES = [
  'zod@4.1.9',
  'zod3@npm:zod@3.25.76',
  '@temporalio/client@1.24.0',
  '@temporalio/worker@1.24.0',
  '@temporalio/workflow@1.24.0',
  '@anthropic-ai/sdk@1.22.0',
];

const root = fileURLToPath(new URL('..', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'perdure-package-'));
const names = Object.keys(process.env).filter((name) => !/^(ANTHROPIC|CLAUDE|TEMPORAL)_/.test(name));
// Installing needs the user's npm and pip settings. The product gets none of them.
const outer = Object.fromEntries(names.map((name) => [name, process.env[name]]));
const COMPILER_OPTIONS = [
  '--strict',
  '--skipLibCheck',
  '--module',
  'nodenext',
  '--target',
  'es2022',
  '--types',
  'node',
];
const run = async (cwd, env, program, ...args) => (await promisify(execFile)(program, args, { cwd, env })).stdout;

/** Makes a project with these dependencies, and compiles its program. */
async function project(name, dependencies, program, binary) {
  const cwd = join(folder, name);
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }');
  writeFileSync(join(cwd, 'program.ts'), program);
  const flags = ['--prefer-offline', '--no-audit', '--no-fund', '--save-exact'];
  await run(cwd, outer, 'npm', 'install', ...flags, ...dependencies, '@types/node@20');

  const env = { PATH: process.env.PATH, HOME: cwd, PERDURE_TEMPORAL_BIN: binary };
  const compile = (...files) => run(cwd, env, join(root, 'node_modules/.bin/tsc'), ...COMPILER_OPTIONS, ...files);
  await compile('program.ts');
  const perdure = (command) => run(cwd, env, join(cwd, 'node_modules/.bin/perdure'), command);
  return { cwd, env, compile, perdure };
}

async function checkOwnCopies(source, binary) {
  const program = readFileSync(join(root, 'examples/own-sdks.ts'), 'utf8');
  const { cwd, env, compile, perdure } = await project('own-copies', [source, ...OWN_COPIES], program, binary);
  cpSync(join(root, 'examples/support-desk'), cwd, { recursive: true });
  await compile('main.ts', 'worker.ts');
  const { address } = await ensureServer({
    home: join(cwd, '.perdure'),
    env,
    say: () => {},
    ports: { grpc: 0, ui: 0 },
  });
  try {
    await run(cwd, env, process.execPath, 'program.js', address);
    const verdicts = await run(cwd, env, process.execPath, 'main.js', address);
    if (!verdicts.includes('refunded: Refunded A-17.')) throw new Error(`The support desk printed: ${verdicts}`);
  } finally {
    await perdure('down');
  }
  console.log('A project with its own zod, Temporal and Anthropic SDKs compiles and runs both examples.');
}

async function check(name, source, binary) {
  const { cwd, env, perdure } = await project(name, [source], PROGRAM, binary);
  await run(cwd, env, process.execPath, 'program.js');
  const answer = await perdure('demo').finally(() => perdure('down'));
  if (!answer.includes('east')) throw new Error(`From ${name}, the demo answered: ${answer}`);
  console.log(`From ${name}: the demo runs, and both exports import with their types.`);
}

try {
  const binary = await findTemporalBinary({ home: folder, env: outer, say: console.error });
  const packed = await run(root, outer, 'npm', 'pack', '--silent', '--pack-destination', folder);
  const sources = { pack: join(folder, packed.trim().split('\n').at(-1)), git: `git+${pathToFileURL(root)}` };
  const outcomes = await Promise.allSettled([
    ...Object.entries(sources).map((entry) => check(...entry, binary)),
    checkOwnCopies(sources.pack, binary),
  ]);
  for (const { reason } of outcomes) if (reason) throw reason;
} finally {
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}
