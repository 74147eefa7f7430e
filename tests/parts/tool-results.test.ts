import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import { readInstructions } from '../../src/workspace/project/instructions.js';
import { findSkills, skillNamedIn } from '../../src/workspace/project/skills.js';
import { serve } from '../support/loopback.js';
import { scratch } from '../support/scratch.js';
import { toolsOn } from '../support/tools.js';
import { readRules } from '../support/workspace.js';

test('Glob shows own files before newer ignored ones, and says how many those are', async () => {
  const ignored = Array.from({ length: 300 }, (_, n) => [n % 2 ? `deps/${n}.js` : `${n}.min.js`, '']);
  const files = { '.gitignore': 'deps/\n*.min.js\n', 'a.js': '', 'src/b.js': '', ...Object.fromEntries(ignored) };
  const { text, workspace } = await toolsOn(files);
  for (const name of ['a.js', 'src/b.js']) utimesSync(join(workspace, name), 1, 1);
  const lines = (await text('Glob', { pattern: '**/*.js' })).split('\n');
  expect([...lines.slice(0, 2), ...lines.slice(100)]).toEqual([
    'a.js',
    'src/b.js',
    '[Ignored by .gitignore or the like: the last 98.]',
    '[100 of 302 files, of which 300 are ignored. Narrow the pattern.]',
  ]);
});

test('a Grep that finds nothing names the skipped files that match', async () => {
  const { text } = await toolsOn({ '.gitignore': 'built/', 'built/out': 'needle', old: Buffer.from('café', 'latin1') });
  expect(await text('Grep', { pattern: 'needle' })).toMatch(/^No matches found.\n\[Skipped as ignored.*: built\/out\./);
  expect(await text('Grep', { pattern: 'needle' }, { rules: readRules('/', 'Read(//**)') })).toBe('No matches found.');
  expect(await text('Grep', { pattern: 'café' })).toContain('as Windows-1252: old.');
  expect(await text('Grep', { pattern: 'absent' })).toBe('No matches found.');
});

test.each([
  ['say("it\'s")', '2\t\tsay(“it’s”)\nIt has "\\t" (U+0009), "“" (U+201C), "’" (U+2019), "”" (U+201D).'],
  ['1 - 2', '3\t1\u00a0– 2\nIt has "\u00a0" (U+00A0), "–" (U+2013).'],
  ['4\tif (a) {\n5\t    b();', '4\tif (a) {\n5\t  b();'],
  ['if (a) {\n  c();', '4\tif (a) {\n5\t  b();'],
])('an Edit of %j shows the near match', async (old_string, shown) => {
  const { use } = await toolsOn({ f: 'first\r\n\tsay(“it’s”)\r\n1\u00a0– 2\r\nif (a) {\r\n  b();\r\n}' });
  await expect(use('Edit', { file_path: 'f', old_string, new_string: '' })).rejects.toThrow(`match is:\n${shown}`);
});

test('a path that differs only in what is hard to see is named, unless it may not be read', async () => {
  const { use, text } = await toolsOn({ 'Bob’s/Shot 9.41\u202fAM.png': '', 'cafe\u0301': '' });
  const file_path = "Bob's/Shot 9.41 AM.png";
  await expect(use('Read', { file_path })).rejects.toThrow(/Bob’s\/Shot 9.41\u202fAM.png\n.*U\+202F/);
  await expect(use('Read', { file_path }, { rules: readRules('/', 'Read(//**)') })).rejects.toThrow(/does not exist.$/);
  await expect(use('Edit', { file_path, old_string: 'a', new_string: 'b' })).rejects.toThrow('U+202F');
  await expect(use('LS', { path: "Bob's" })).rejects.toThrow('Bob’s');
  await expect(use('Grep', { pattern: 'a', path: "Bob's" })).rejects.toThrow('Bob’s');
  expect(await text('Append', { file_path: 'caf\u00e9', content: 'a' })).toContain('nearly the same name');
});

test('large and sideways images are shrunk and turned upright, wherever they come from', async () => {
  const image = (width, height) => sharp({ create: { width, height, channels: 3, background: 'red' } });
  const sideways = (width, height) => image(width, height).withMetadata({ orientation: 6 }).jpeg().toBuffer();
  const [photo, small, screenshot] = await Promise.all([
    sideways(4032, 3024),
    sideways(40, 30),
    image(2880, 1800).png().toBuffer(),
  ]);
  const { use, services, scope } = await toolsOn(
    { photo, small, screenshot },
    { web: { allowedPrivateHosts: ['127.0.0.0/8'] } },
  );
  const shapeOf = async ({ data, mediaType }) => {
    const { width, height, orientation = 1 } = await sharp(Buffer.from(data, 'base64')).metadata();
    return [mediaType, width, height, orientation];
  };

  const { text, media } = await use('Read', { file_path: 'photo' });
  expect(text).toContain('shrunk from 3024×4032 to 1500×2000');
  expect(await shapeOf(media[0])).toEqual(['image/jpeg', 1500, 2000, 1]);
  expect(await shapeOf((await use('Read', { file_path: 'small' })).media[0])).toEqual(['image/jpeg', 30, 40, 1]);
  const url = await serve((_, response) => response.end(screenshot));
  expect(await shapeOf((await use('WebFetch', { url })).media[0])).toEqual(['image/png', 2000, 1250, 1]);
  const { ref } = await services.store.putBlob('s', screenshot);
  const { images } = await scope.workspace.saveAttachments({ attachments: [{ name: 'a.png', ref }], key: 'k' });
  expect(await shapeOf(images[0])).toEqual(['image/png', 2000, 1250, 1]);
});

test.each([
  'description: Ships\ndisable-model-invocation: true',
  'description: Use when: shipping\ndisable-model-invocation: true # careful',
  'description: Ships\ndisable-model-invocation: "True"',
  'description: Ships\ndisable_model_invocation:\u00a0yes',
])('a skill with the header %j is for a person only', async (header) => {
  const { use, workspace, home } = await toolsOn({ 'skills/ship/SKILL.md': `---\n${header}\n---\nPush it.` });
  await expect(use('Skill', { skill: 'ship' })).rejects.toThrow('Only a person');
  await expect(use('Skill', { skill: 'other' })).rejects.toThrow('There are: none.');
  expect((await skillNamedIn('/ship now', workspace, home)).text).toMatch(/Push it.$/);
  expect(await skillNamedIn('/ship/log is full', workspace, home)).toBeUndefined();
});

test('a skill keeps a description of several lines, and one with an unclear flag is left out', async () => {
  const workspace = scratch({
    'skills/a/SKILL.md': '---\nhint: one: two\ndescription: >\n  Fills\n  forms\n---\n',
    'skills/b/SKILL.md': '---\ndescription: B\ndisable-model-invocation: ture\n---\n',
  });
  expect(await findSkills(workspace, scratch())).toMatchObject({
    skills: [{ name: 'a', description: 'Fills forms', forModel: true }],
    warnings: [expect.stringContaining('disable-model-invocation: expected true or false')],
  });
});

test('an empty AGENTS.md does not hide CLAUDE.md', async () => {
  const workspace = scratch({ 'AGENTS.md': '\n', 'CLAUDE.md': 'Use tabs.' });
  expect(await readInstructions(workspace, [])).toEqual({ file: 'CLAUDE.md', text: 'Use tabs.' });
});
