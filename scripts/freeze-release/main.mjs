// Records what a release wrote and offered, for the release-*.test.ts files to hold later code to.
// Usage: node scripts/freeze-release/main.mjs BUILT_CLONE_OF_THE_RELEASE [PART…]
import { appendFileSync, cpSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checksums, MANIFEST } from './checksums.mjs';
import { openRig } from './rig.mjs';

/** Each is a module here, and a folder of the fixtures. */
const PARTS = ['histories', 'parent', 'running', 'stores', 'checkpoints', 'config', 'types', 'surface'];

function refuse(message) {
  console.error(message);
  process.exit(2);
}

const [given, ...named] = process.argv.slice(2);
if (!given || !existsSync(join(given, 'dist/index.js')) || named.some((part) => !PARTS.includes(part))) {
  refuse(`Give the path of a built clone of the release, and perhaps some of: ${PARTS.join(', ')}.`);
}
const build = resolve(given);
const { version } = JSON.parse(readFileSync(join(build, 'package.json'), 'utf8'));
const target = fileURLToPath(new URL(`../../tests/fixtures/releases/${version}`, import.meta.url));
const parts = named.length > 0 ? named : PARTS;
const taken = parts.filter((part) => existsSync(join(target, part)));
if (taken.length > 0) refuse(`${version} already has its ${taken.join(', ')}. Fixtures are never recorded again.`);

const rig = { ...(await openRig(build)), version };
try {
  for (const part of parts) {
    // A part that fails half way leaves nothing among the fixtures.
    const draft = join(rig.folder, 'drafts', part);
    mkdirSync(draft, { recursive: true });
    await (await import(`./${part}.mjs`)).record(rig, draft);
    cpSync(draft, join(target, part), { recursive: true });
    const lines = checksums(target).filter((line) => line.includes(`  ${part}/`));
    appendFileSync(join(target, MANIFEST), `${lines.join('\n')}\n`);
    console.error(`Recorded the ${part} of ${version}.`);
  }
} finally {
  await rig.close();
}
