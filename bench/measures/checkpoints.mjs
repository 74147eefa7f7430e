// A checkpoint with one file changed, against `git status` in the same folder, and what it adds to the store.
import { execFile } from 'node:child_process';
import { appendFileSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { openStore } from '../../dist/store/open-store.js';
import { Checkpoints } from '../../dist/workspace/checkpoints/index.js';
import { median, now } from '../rig.mjs';

const ROUNDS = 11;
const SETTINGS = { enabled: true, maxFileBytes: 2 ** 20, maxFiles: 200_000, maxBytes: 2 ** 30 };

export async function checkpoints(sizes = [1000, 100_000]) {
  const rows = [];
  for (const files of sizes) {
    const folder = realpathSync(mkdtempSync(join(tmpdir(), 'perdure-checkpoints-')));
    try {
      rows.push(...(await measure(folder, files)));
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }
  return rows;
}

async function measure(folder, files) {
  const [home, workspace] = [join(folder, 'home'), join(folder, 'work')];
  const env = { PATH: process.env.PATH, HOME: folder };
  const git = (...args) => promisify(execFile)('git', args, { cwd: workspace, env });
  const paths = await fill(workspace, files);
  await git('init', '--quiet');
  await git('add', '.');
  await git(
    '-c',
    'user.name=Bench',
    '-c',
    'user.email=bench@example.invalid',
    '-c',
    'gc.auto=0',
    'commit',
    '-qm',
    'All',
  );

  const store = await openStore({ home, namespace: 'default' });
  const stored = countWrites(store);
  const subject = new Checkpoints({ home, namespace: 'default', store, env, settings: SETTINGS });
  const local = { session: 'local', workspace, portable: false };
  const portable = { session: 'portable', workspace, portable: true };
  const take = async (method, scope, step) => {
    const { warnings } = await subject[method](scope, { turn: 1, step });
    if (warnings.length > 0) throw new Error(warnings.join('\n'));
  };
  const firstMs = await timed(() => take('begin', local, 1));
  await take('begin', portable, 1);
  const firstBytes = stored.bytes;

  const seen = { status: [], local: [], portable: [], bytes: [] };
  for (let step = 1; step <= ROUNDS; step++) {
    appendFileSync(paths[(step * 7919) % files], `// Step ${step}\n`);
    const before = stored.bytes;
    // Without the flag git would rewrite its index in some rounds, which would flatter the checkpoint.
    seen.status.push(await timed(() => git('--no-optional-locks', 'status', '--porcelain')));
    seen.local.push(await timed(() => take('record', local, step)));
    seen.portable.push(await timed(() => take('record', portable, step)));
    seen.bytes.push(stored.bytes - before);
  }
  await store.close();

  const [status, localMs, portableMs, bytes] = Object.values(seen).map(median);
  const ms = (value) => `${value.toFixed(0)} ms`;
  const size = `${files.toLocaleString('en')} files`;
  const times = `${ms(localMs)}; \`git status\` ${ms(status)}; into the store ${ms(portableMs)}; the first ${ms(firstMs)}`;
  return [
    [`A checkpoint of ${size}, one changed`, times, localMs / status, 1.5, '×'],
    [`Stored for it, with ${size}`, `the first stored ${(firstBytes / 1024).toFixed(0)} KiB`, bytes / 1024, 4, ' KiB'],
  ];
}

/** Twenty files to a folder, three folders deep. */
async function fill(workspace, files) {
  const paths = Array.from({ length: files }, (_, index) => {
    const folder = join(workspace, `package-${Math.floor(index / 1000)}`, 'src', `part-${Math.floor(index / 20) % 50}`);
    if (index % 20 === 0) mkdirSync(folder, { recursive: true });
    const path = join(folder, `file-${index}.ts`);
    writeFileSync(path, `export const value${index} = ${index};\n`.repeat(20));
    return path;
  });
  // Both git and checkpoints look twice at files that were written a moment ago.
  await sleep(2100);
  return paths;
}

function countWrites(store) {
  const stored = { bytes: 0 };
  const [putBlob, claim] = [store.putBlob.bind(store), store.putOnce.bind(store)];
  store.putBlob = async (session, content) => {
    const blob = await putBlob(session, content);
    stored.bytes += blob.bytes;
    return blob;
  };
  store.putOnce = (session, key, value) => {
    stored.bytes += JSON.stringify(value).length;
    return claim(session, key, value);
  };
  return stored;
}

async function timed(work) {
  const started = now();
  await work();
  return now() - started;
}
