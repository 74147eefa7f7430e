import { execFileSync } from 'node:child_process';
import { chmodSync, lstatSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PDFDocument } from '@cantoo/pdf-lib';
import { expect, onTestFinished, test, vi } from 'vitest';
import { putText } from '../../src/store/blobs.js';
import { png } from '../support/images.js';
import { PATIENTLY } from '../support/scripts.js';
import { toolsOn } from '../support/tools.js';
import { readRules } from '../support/workspace.js';

const RETRY = { key: 'same', resumedFrom: { host: 'h', boot: 'b' } };

test.each([
  ['UTF-8', (text) => Buffer.from(text)],
  ['UTF-8 with a BOM', (text) => Buffer.from(`\ufeff${text}`)],
  ['UTF-16LE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['UTF-16BE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['Latin-1', (text) => Buffer.from(text, 'latin1')],
  ['CRLF', (text) => Buffer.from(text.replaceAll('\n', '\r\n'))],
])('a file in %s reads like a clean one, and keeps its form through every change', async (form, save) => {
  const { use, text, bytes } = await toolsOn({ f: save('café\none\ntwo\n') });
  const [page, notice = ''] = (await text('Read', { file_path: 'f' })).split('\n[');
  expect([page, notice.includes('Windows-1252')]).toEqual(['1\tcafé\n2\tone\n3\ttwo', form === 'Latin-1']);
  expect(await text('Grep', { pattern: '^one$', output_mode: 'content' })).toBe('f:2:one');
  await use('Edit', { file_path: 'f', old_string: 'one\ntwo', new_string: '1\n$&\n2' });
  await use('Append', { file_path: 'f', content: 'né\n' });
  expect(bytes('f')).toEqual(save('café\n1\n$&\n2\nné\n'));
  await use('Write', { file_path: 'f', content: 'été\nnew\n' });
  expect(bytes('f')).toEqual(save('été\nnew\n'));
});

test('changes to one file take turns, and one that is overtaken from outside overwrites nothing', async () => {
  const { use, bytes, services, workspace } = await toolsOn();
  await Promise.all(['a', 'b', 'c'].map((content) => use('Append', { file_path: 'f', content })));
  expect(bytes('f').toString()).toBe('abc');

  // The claim comes between the read and the write.
  const claim = services.store.putOnce.bind(services.store);
  services.store.putOnce = (...args) => {
    writeFileSync(join(workspace, 'f'), 'theirs');
    return claim(...args);
  };
  expect((await use('Append', { file_path: 'f', content: 'd' })).outcome).toBe('unknown');
  expect(bytes('f').toString()).toBe('theirs');
});

test('lines that end in CR alone are read, edited and kept', async () => {
  const { use, text, bytes } = await toolsOn({ f: 'a\rb\rc\r' });
  expect(await text('Read', { file_path: 'f' })).toBe('1\ta\n2\tb\n3\tc');
  await use('Edit', { file_path: 'f', old_string: 'a\nb', new_string: 'A\nB' });
  expect(bytes('f').toString()).toBe('A\rB\rc\r');
});

test('an edit of a file with mixed line ends changes no byte outside it', async () => {
  const { use, bytes } = await toolsOn({ f: 'a\r\nb\nc\r\nd\r\ne\n' });
  await use('Edit', { file_path: 'f', old_string: 'c\nd', new_string: 'C\nD' });
  expect(bytes('f').toString()).toBe('a\r\nb\nC\r\nD\r\ne\n');
});

test.each([
  [{ old_string: 'zzz', new_string: 'y' }, /is not in f/],
  [{ old_string: 'x', new_string: 'y' }, /2 times/],
  [{ old_string: 'é', new_string: '日本' }, /cannot hold "日"/],
  [{ old_string: '', new_string: 'y' }, /use Write/],
])('the edit %j is refused, and the file is left alone', async (edit, reason) => {
  const original = Buffer.from('x é x', 'latin1');
  const { use, bytes } = await toolsOn({ f: original });
  await expect(use('Edit', { file_path: 'f', ...edit })).rejects.toThrow(reason);
  expect(bytes('f')).toEqual(original);
});

test('a change keeps the mode, and goes through a link', async () => {
  const { use, workspace, bytes } = await toolsOn({ script: 'a a' });
  chmodSync(join(workspace, 'script'), 0o751);
  symlinkSync('script', join(workspace, 'link'));
  await use('Edit', { file_path: 'link', old_string: 'a', new_string: 'b', replace_all: true });
  expect([bytes('script').toString(), statSync(join(workspace, 'script')).mode & 0o777]).toEqual(['b b', 0o751]);
  expect(lstatSync(join(workspace, 'link')).isSymbolicLink()).toBe(true);
});

test('a retried change is made once, and is unknown if the file has moved on', async () => {
  const { use, workspace, bytes } = await toolsOn({ f: 'a' });
  const grow = { file_path: 'f', old_string: 'a', new_string: 'aa' };
  const first = await use('Edit', grow, { key: 'same' });
  expect(await use('Edit', grow, RETRY)).toEqual(first);
  expect(await use('Edit', { ...grow, replace_all: true }, { key: 'same' })).toEqual(first);
  expect(bytes('f').toString()).toBe('aa');

  writeFileSync(join(workspace, 'f'), 'a changed by hand');
  expect(await use('Edit', grow, RETRY)).toMatchObject({ outcome: 'unknown' });
  writeFileSync(join(workspace, 'f'), 'a');
  await use('Edit', grow, RETRY);
  expect(bytes('f').toString()).toBe('aa');
});

test('Read pages by lines, goes on within a long line, and refuses what is no text file', async () => {
  const { text, use, workspace } = await toolsOn({
    lines: 'x\n'.repeat(2500),
    long: `${'y'.repeat(120_000)}END`,
    binary: Buffer.from([1, 0, 0, 2, 3]),
  });
  expect(await text('Read', { file_path: 'lines' })).toMatch(/2000\tx\n\[There is more. Go on with offset 2001.\]$/);
  expect(await text('Read', { file_path: 'lines', offset: 2500, limit: 5 })).toBe('2500\tx');
  const column = Number(/column (\d+)/.exec(await text('Read', { file_path: 'long' }))[1]);
  expect(await text('Read', { file_path: 'long', column })).toBe(`1\t${'y'.repeat(120_000 - column)}END`);

  execFileSync('mkfifo', [join(workspace, 'pipe')]);
  for (const [file_path, reason] of [
    ['binary', /binary/],
    ['pipe', /not a regular file/],
    ['.', /folder/],
    ['none', /does not exist/],
  ]) {
    await expect(use('Read', { file_path })).rejects.toThrow(reason);
  }
});

test('Read gives images and PDFs as blocks, within the limits of the API', async () => {
  const pdfOf = async (pages, password?) => {
    const pdf = await PDFDocument.create();
    for (let page = 0; page < pages; page++) pdf.addPage();
    if (password) pdf.encrypt({ userPassword: password });
    return pdf.save();
  };
  const { use } = await toolsOn({
    'misnamed.jpg': png(300, 200),
    long: await pdfOf(30),
    locked: await pdfOf(1, 'dummy'),
    torn: '%PDF-1.7 and no more',
  });
  expect((await use('Read', { file_path: 'misnamed.jpg' })).media).toMatchObject([
    { mediaType: 'image/png', tokens: 80 },
  ]);
  const { media } = await use('Read', { file_path: 'long', pages: '29-40' });
  expect((await PDFDocument.load(media[0].data)).getPageCount()).toBe(2);
  await expect(use('Read', { file_path: 'long' })).rejects.toThrow('has 30 pages');
  await expect(use('Read', { file_path: 'locked' })).rejects.toThrow('encrypted');
  await expect(use('Read', { file_path: 'torn' })).rejects.toThrow('damaged');
});

test('Glob, Grep and LS find files, and leave out what may not be read', async () => {
  const { text, use, workspace } = await toolsOn({
    '.gitignore': 'built/\n',
    '.git/config': 'needle',
    'built/out.ts': 'needle',
    'src/old.ts': 'a\n--needle\nb\n',
    'src/odd:name.ts': 'NEEDLE\n',
    'src/secret.ts': 'needle',
  });
  const rules = { rules: readRules(workspace, 'Read(secret.ts)') };
  for (const [name, time] of [
    ['src/old.ts', 1],
    ['built/out.ts', 2],
  ])
    utimesSync(join(workspace, name), time, time);

  expect(await text('Glob', { pattern: '**/*.ts' }, rules)).toBe(
    'src/odd:name.ts\nsrc/old.ts\nbuilt/out.ts\n[Ignored by .gitignore or the like: the last 1.]',
  );
  expect(await text('Glob', { pattern: `${workspace}/built/*` })).toBe('built/out.ts');
  expect(await text('Glob', { pattern: '*.py' })).toBe('No files found.');
  expect(await text('Grep', { pattern: 'needle', '-i': true }, rules)).toBe('src/odd:name.ts\nsrc/old.ts');
  expect(await text('Grep', { pattern: '--needle', output_mode: 'content', '-A': 1 })).toBe(
    'src/old.ts:2:--needle\nsrc/old.ts:3-b',
  );
  expect(await text('Grep', { pattern: '.', path: 'src/old.ts', output_mode: 'count' })).toBe('src/old.ts:3');
  expect(await text('Grep', { pattern: 'needle', head_limit: 1 })).toBe('src/old.ts\n[1 more. Go on with offset 1.]');
  expect(await text('LS', { path: 'src' }, rules)).toBe('odd:name.ts\nold.ts');
  await expect(use('Grep', { pattern: '(' })).rejects.toThrow(/unclosed group/);
});

test('ReadData finds matches inside one long line, and gives up on a pattern that never ends', async () => {
  const { text, use, services } = await toolsOn();
  const data_ref = await putText(services.store, 's', `${'a'.repeat(5000)}needle${'b'.repeat(5000)}`);
  expect(await text('ReadData', { data_ref, pattern: 'needle' })).toMatch(/^1\t\[column 4800\] a+needleb+$/);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const endless = use('ReadData', { data_ref, pattern: '(a+)+$' });
  await vi.waitUntil(() => vi.getTimerCount() > 0, PATIENTLY);
  vi.runAllTimers();
  await expect(endless).rejects.toThrow('simpler pattern');
  await expect(use('ReadData', { data_ref }, { session: 'other' })).rejects.toThrow('has no data_');
});
