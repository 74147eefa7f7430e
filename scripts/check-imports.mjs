// Holds every import under src/ against the layers. docs/architecture.md says what each folder is for.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** From the top down. A folder may import only from rows below its own. */
const ROWS = [
  ['cli'],
  ['http', 'channels'],
  ['worker', 'service'],
  ['workflows', 'activities'],
  ['model', 'tools', 'hooks'],
  ['workspace'],
  ['store', 'config'],
  ['system', 'media'],
  ['view'],
  ['permissions', 'conversation', 'json-schema', 'secrets'],
  ['text'],
  ['policy'],
  ['contract'],
];

/** Folders that the rows do not describe: all that each may import. */
const EXACTLY = {
  workflows: ['policy', 'contract'],
  // It goes into the bundles of users who only start sessions, so it brings none of our workflows along.
  parent: ['policy', 'contract'],
  // The scripted endpoint judges the product, so it shares no code with it. The demo runs on it.
  testing: [],
  // It runs in a browser, and reaches sessions only through the HTTP API.
  console: ['view', 'policy', 'contract'],
  cli: [...ROWS.flat(), 'testing'],
};

/** The front ends reach sessions only through the service's class. Its other files here hold no operation. */
const FRONT_ENDS = ['cli', 'http', 'channels'];
const BENEATH_SERVICE =
  /^(store|tools|checkpoints|workspace|hooks|model|activities|workflows)\/|^system\/pollers|^service\/(?!(index|errors|caller|outgoing)\.js)/;
/** `doctor` checks the parts themselves, and a channel runs workflows of its own. */
const NOT_SESSION_OPERATIONS = ['cli/commands/doctor.ts', 'channels/platforms.ts', 'channels/inbound/listen.ts'];

/** These can do no I/O. Workflows may import only `policy` and `contract`, which are part of every history. */
const PURE = ['workflows', 'parent', 'view', 'permissions', 'conversation', 'policy', 'contract'];
/** All of `policy` that the console may import. Of `contract` it imports only types, so that it carries no schema. */
const SHARED_WITH_CONSOLE = ['labels', 'spend', 'text'];
const IMPURE = /^(node:(?!path$)|@temporalio\/(worker|client|activity)$|@anthropic-ai\/)/;

/** These act for a session, and reach its files and processes only through the workspace. MCP servers are the worker's. */
const THROUGH_WORKSPACE = /^(activities|hooks|tools(?!\/mcp\/transports))\//;
const DISK_MODULES = /^node:(fs|child_process)|\/(atomic-file|lock)\.js$|\/config\/project\/folders\.js$/;
const DISK_FUNCTIONS = /\b(destinationOf|readLimits|spawnTree|endGroup)\b/;

const source = fileURLToPath(new URL('../src', import.meta.url));
const folderOf = (path) => path.split('/')[0];

function consoleProblem(target, statement) {
  if (target.includes('/contract/'))
    return !statement.startsWith('import type ') && 'console may import only its types';
  const shared = /\/policy\/(.+)\.js$/.exec(target)?.[1];
  return shared && !SHARED_WITH_CONSOLE.includes(shared) && `console shares only ${SHARED_WITH_CONSOLE.join(', ')}`;
}

function workspaceProblem(file, target, statement) {
  if (!THROUGH_WORKSPACE.test(file)) return false;
  const isInside = /\/workspace\/(?!index\.js$)/.test(target);
  const touchesDisk = DISK_MODULES.test(target) || DISK_FUNCTIONS.test(statement);
  return (isInside || touchesDisk) && 'files and processes are reached only through workspace/index.ts';
}

function patchProblem(file, target, statement) {
  const isUnlisted = target === '@temporalio/workflow' && /\b(patched|deprecatePatch)\b|\* as/.test(statement);
  return isUnlisted && file !== 'workflows/patches.ts' && 'a patch must come from the list in workflows/patches.ts';
}

function problemWith(file, target) {
  const from = folderOf(file);
  const isBeneath = target === '@temporalio/client' || BENEATH_SERVICE.test(join(dirname(file), target));
  if (isBeneath && FRONT_ENDS.includes(from) && !NOT_SESSION_OPERATIONS.includes(file))
    return `${from} may reach sessions only through service/index.ts`;
  if (!target.startsWith('.')) return PURE.includes(from) && IMPURE.test(target) && `${from} may do no I/O`;
  const row = ROWS.findIndex((folders) => folders.includes(from));
  if (row < 0 && !EXACTLY[from]) return `${from} is in no row of scripts/check-imports.mjs`;
  const allowed = [from, ...(EXACTLY[from] ?? ROWS.slice(row + 1).flat())];
  return !allowed.includes(folderOf(join(dirname(file), target))) && `${from} may import only ${allowed.join(', ')}`;
}

// The files at the top of src/ are the package's entry points, which may import anything.
for (const file of readdirSync(source, { recursive: true }).filter((path) => /\/.*\.tsx?$/.test(path))) {
  const text = readFileSync(join(source, file), 'utf8');
  for (const { 1: target, index } of text.matchAll(/(?:from |import\(|^import )'([^']+)'/gm)) {
    const statement = text.slice(text.lastIndexOf('import', index), index);
    const problem =
      problemWith(file, target) ||
      workspaceProblem(file, target, statement) ||
      patchProblem(file, target, statement) ||
      (folderOf(file) === 'console' && consoleProblem(target, statement));
    if (!problem) continue;
    console.error(`src/${file} imports ${target}, but ${problem}.`);
    process.exitCode = 1;
  }
}
