import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { RELEASES } from './release-fixtures.js';

const inRepository = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** Compiles a release's program and the comparisons of all that it had, against the declarations in `present`. Returns the errors. */
function errorsAgainst(present: string, { path, version }): string {
  const entries = (name: string, folder: string) => ({
    [name]: [join(folder, 'index.d.ts')],
    [`${name}/workflow`]: [join(folder, 'workflow.d.ts')],
    [`${name}/testing`]: [join(folder, 'testing/index.d.ts')],
  });
  const compilerOptions = {
    ...{ strict: true, noEmit: true, skipLibCheck: true, noErrorTruncation: true },
    ...{ target: 'ES2023', module: 'NodeNext', types: ['node'], typeRoots: [inRepository('node_modules/@types')] },
    paths: { ...entries('perdure', present), ...entries('released', path('types/declarations')) },
  };
  const sofar = RELEASES.slice(0, RELEASES.findIndex((release) => release.version === version) + 1);
  const comparisons = sofar.map((release) => inRepository(`tests/parts/release-types/since-${release.version}.ts`));
  const files = [path('types/program.ts'), ...comparisons];
  const project = scratch({ 'tsconfig.json': JSON.stringify({ compilerOptions, files }) });
  const { status, stdout, stderr } = spawnSync(inRepository('node_modules/.bin/tsc'), ['--project', project], {
    encoding: 'utf8',
  });
  return status === 0 ? '' : `tsc ended with ${status}:\n${stdout}${stderr}`;
}

test.for(RELEASES)(
  'the inputs of $version are still accepted, its outputs given, and its program compiles',
  (release) => {
    expect(errorsAgainst(inRepository('dist'), release)).toBe('');
  },
);

test('the comparison names removals and changes, and lets additions pass', () => {
  const [release] = RELEASES;
  const folder = scratch({ 'package.json': '{"type":"module"}' });
  cpSync(release.path('types/declarations'), folder, { recursive: true });
  symlinkSync(inRepository('node_modules'), join(folder, 'node_modules'));
  const edit = (name: string, from: string, to: string) =>
    writeFileSync(join(folder, name), readFileSync(join(folder, name), 'utf8').replace(from, to));
  edit('contract/events.d.ts', 'EventBody =', "EventBody = { type: 'added' } |");
  edit('contract/events.d.ts', 'delayMs?: number;', 'added: string;');
  edit('contract/result.d.ts', 'queued: number', 'queued?: number');
  edit('contract/result.d.ts', "| 'refusal'", "| 'added'");
  edit('client/client.d.ts', 'interrupt(sessionId: string', 'interrupt(sessionId: string, why: string');
  edit('client/client.d.ts', 'step?: number;', '');

  const errors = errorsAgainst(folder, release);
  expect(errors).toContain('SessionEvent.delayMs is gone');
  expect(errors).toContain('SessionStatus.queued may now be undefined');
  expect(errors).toContain('StopFailure.error is no longer refusal');
  expect(errors).toContain('PerdureClient.interrupt refuses what it took');
  expect(errors).toContain('PerdureClient.fork(…)[].step is gone');
  expect(errors).not.toMatch(/added|SessionEvent\.type/);
});
