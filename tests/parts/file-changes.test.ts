import { appendFileSync, existsSync, linkSync, readFileSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { knownFiles } from '../../src/activities/tools/call.js';
import { redactor } from '../../src/secrets/index.js';
import { withoutUnknownFields } from '../../src/tools/input.js';
import { scratch } from '../support/scratch.js';
import { toolsOn } from '../support/tools.js';

const f = { file_path: 'f' };

test.each([
  ['Write', { ...f, content: '' }, {}],
  ['Append', { ...f, content: '' }, {}],
  ['Edit', { ...f, old_string: 'a', new_string: 'b' }, {}],
  ['Bash', { command: 'ls' }, { dangerouslyDisableSandbox: false }],
  ['KillShell', { shell_id: 'a' }, {}],
  ['Agent', { description: 'a', prompt: 'b' }, {}],
])('%s names an unknown field, and bears a harmless one without advertising it', async (name, input, harmless) => {
  const { toolbox } = await toolsOn();
  const { input: schema } = await toolbox.find(name);
  expect(schema.safeParse({ ...input, dry_run: true }).error.issues[0].message).toContain('no field "dry_run"');
  expect(schema.parse({ ...input, ...harmless })).toEqual(input);
  expect(await withoutUnknownFields(schema, { ...input, dry_run: true })).toEqual(input);
  const { inputSchema } = (await toolbox.list()).specs.find((spec) => spec.name === name);
  expect(inputSchema).toMatchObject({ type: 'object', required: Object.keys(input) });
  expect(JSON.stringify(inputSchema)).not.toMatch(/additionalProperties|dangerously/);
});

describe('a Write', () => {
  test.each([
    ['read outside', false],
    ['write outside', false],
    ['read outside edit', false],
    ['read outside append edit', false],
    ['read edit outside', false],
    ['read outside read', true],
    ['cat outside', false],
    ['cat outside cat', true],
    ['cat', true],
    ['read edit append', true],
    ['read touch', true],
    ['read remove', true],
    ['read remove append', true],
    ['write', true],
    ['outside', true],
    ['outside edit', true],
  ])('after %s goes through: %s', async (history, allowed) => {
    const { use, workspace, bytes } = await toolsOn({ f: 'one\n' });
    const path = join(workspace, 'f');
    const acts = {
      read: () => use('Read', { file_path: path }),
      cat: () => use('Bash', { command: 'cat f | head -n 5' }, { onOutput: () => {} }),
      write: () => use('Write', { ...f, content: 'one\ntwo\n' }),
      edit: () => use('Edit', { ...f, old_string: 'one', new_string: 'one!' }),
      append: () => use('Append', { ...f, content: 'more\n' }),
      outside: () => appendFileSync(path, 'theirs\n'),
      touch: () => utimesSync(path, 1, 1),
      remove: () => rmSync(path),
    };
    for (const act of history.split(' ')) await acts[act]();
    const { text, message } = await use('Write', { ...f, content: 'mine' }).catch((error) => error);
    expect(text ?? message).toMatch(allowed ? /^(Replaced|Created)/ : /changed since you last saw it/);
    expect(bytes('f').toString()).toMatch(allowed ? /^mine$/ : /theirs/);
  });

  test('that is retried after it was made still counts as seen', async () => {
    const { use } = await toolsOn({ f: 'one' });
    await use('Read', f);
    const first = await use('Write', { ...f, content: 'two' }, { key: 'same' });
    const retry = {
      key: 'same',
      resumedFrom: { host: 'h', boot: 'b' },
      knownFiles: () => [{ path: 'f', hash: 'old' }],
    };
    expect(await use('Write', { ...f, content: 'two' }, retry)).toEqual(first);
  });

  test('knows what was read before a fork and a compaction, but not before a new conversation', async () => {
    const { services, toolbox } = await toolsOn();
    const { store } = services;
    const readOf = (path) => ({ kind: 'result', tool: 'Read', file: { path, hash: 'h' } });
    const sessions = {
      old: [{ kind: 'start' }, readOf('forgotten'), { kind: 'start' }, readOf('a'), { kind: 'compaction' }],
      fork: [{ kind: 'fork', session: 'old', head: 'e4' }, readOf('b'), { kind: 'reply' }, readOf('unseen')],
    };
    for (const [session, entries] of Object.entries(sessions))
      for (const [i, entry] of entries.entries())
        await store.putEntry(session, { ...entry, id: `e${i}`, parent: i ? `e${i - 1}` : null, at: 0 } as never);
    const paths = [];
    for await (const { path } of knownFiles({ store, toolbox, session: 'fork' } as never, { after: 'e3' } as never))
      paths.push(path);
    expect(paths).toEqual(['b', 'a']);
  });
});

test('~ is the home folder for every file tool, and for the gate', async () => {
  const home = scratch();
  vi.stubEnv('HOME', home);
  onTestFinished(() => void vi.unstubAllEnvs());
  const { use, text, workspace, toolbox, scope } = await toolsOn();
  const file = join(home, 'notes/a.txt');
  const calls = {
    Write: [{ file_path: '~/notes/a.txt', content: 'a' }, file],
    Append: [{ file_path: '$HOME/notes/a.txt', content: 'b' }, file],
    Edit: [{ file_path: '~/notes/a.txt', old_string: 'a', new_string: 'c' }, file],
    Read: [{ file_path: '~/notes/a.txt' }, file],
    LS: [{ path: '~' }, home],
    Glob: [{ pattern: '~/notes/*' }, join(home, 'notes')],
    Grep: [{ pattern: 'cb', path: '~' }, home],
  } as const;
  for (const [name, [input, path]] of Object.entries(calls)) {
    expect(await (await toolbox.find(name)).access(input as never, scope)).toMatchObject({ path });
    expect(await text(name, input)).toMatch(/notes|cb/);
  }
  expect([readFileSync(file, 'utf8'), existsSync(join(workspace, '~'))]).toEqual(['cb', false]);

  for (const file_path of ['~bob/a', '$TMPDIR/a', 'file:///a'])
    await expect(use('Write', { file_path, content: '' })).rejects.toThrow('is not expanded');
  await use('Write', { file_path: './~/a', content: '' });
  expect(await text('Glob', { pattern: '**' })).toBe('./~/a');
});

test('a change to a file with another hard link says that the other keeps the old text', async () => {
  const { text, workspace, bytes } = await toolsOn({ f: 'old' });
  linkSync(join(workspace, 'f'), join(workspace, 'g'));
  expect(await text('Edit', { ...f, old_string: 'old', new_string: 'new' })).toMatch(
    /1 other hard link.*keeps the old/,
  );
  expect([`${bytes('f')}`, `${bytes('g')}`]).toEqual(['new', 'old']);
});

test('the mask never takes the place of a secret', async () => {
  const original = 'token=dummy-token-1234\nport=1\n';
  const { use, text, bytes, services } = await toolsOn({ f: original });
  services.redact = redactor(['dummy-token-1234']);
  expect(await text('Read', f)).toContain('token=[redacted]');
  const edit = (old_string, new_string) => use('Edit', { ...f, old_string, new_string });
  await expect(use('Write', { ...f, content: 'token=[redacted]\nport=2\n' })).rejects.toThrow('holds a secret');
  await expect(edit('dummy-token-1234', '[redacted]')).rejects.toThrow('holds a secret');
  await expect(edit('token=[redacted]\nport=1', 'token=[redacted]\nport=2')).rejects.toThrow('before it or after it');
  expect(`${bytes('f')}`).toBe(original);

  await edit('port=1', '# Logs show [redacted].');
  expect(`${bytes('f')}`).toBe('token=dummy-token-1234\n# Logs show [redacted].\n');
  expect(await text('Write', { file_path: 'copy', content: 'token=[redacted]' })).toContain('written as it stands');
});

describe('a long file that is replaced by its start and', () => {
  const lines = Array.from({ length: 40 }, (_, n) => `const v${n} = ${n};\n`);
  const [whole, start] = [lines.join(''), lines.slice(0, 5).join('')];

  test.each([
    '// ... rest unchanged',
    '# ... existing code ...',
    '/* … remaining functions */',
    '<!-- rest of the file stays the same -->',
    '{/* ...other props... */}',
    '[Rest of the document unchanged]',
    '... (35 more lines)',
    '... rest of the file ...',
    '// ... (omitted for brevity)',
    '// ...',
    '// code omitted for brevity',
    '// existing code here',
    '// Keep existing code',
    '/* unchanged */',
    '// rest of the class',
    '<!-- rest of the page -->',
    '// ... more functions ...',
    '// same as before',
    '# no changes below this line',
    'Rest of the document unchanged.',
  ])('%s is kept', async (line) => {
    const { use, bytes } = await toolsOn({ f: whole });
    await expect(use('Write', { ...f, content: `${start}  ${line}\n` })).rejects.toThrow('abbreviated');
    await expect(use('Edit', { ...f, old_string: whole.slice(start.length), new_string: line })).rejects.toThrow(
      'abbreviated',
    );
    await use('Append', { ...f, content: line });
    expect(`${bytes('f')}`).toBe(whole + line);
  });

  test.each([
    '  ...rest,',
    '[...existing]',
    '(...other) => other',
    '    ...',
    'def stub(): ...',
    '... and the rest is history.',
    'Other people waited...',
    '// Loading...',
    '# Other functions',
    '// The input is unchanged.',
    '-- Existing rows are left unchanged.',
    '# Other errors are passed on as is',
    '# Remaining bytes are truncated',
    '* All other endpoints are unchanged.',
    'Rest of the team joins on Monday.',
  ])('%s is written', async (line) => {
    const { use, bytes } = await toolsOn({ f: whole });
    await use('Write', { ...f, content: start + line });
    expect(`${bytes('f')}`).toBe(start + line);
  });
});

test('a stray byte leaves a file UTF-8, is named by its line, and outlives every change', async () => {
  const saved = (start, end) => Buffer.concat([Buffer.from(start), Buffer.of(0x92), Buffer.from(end)]);
  const { use, text, bytes } = await toolsOn({ f: saved('café 💀\nit', 's 日本\n') });
  expect(await text('Read', f)).toBe(
    '1\tcafé 💀\n2\tit\ufffds 日本\n[The file is UTF-8 but for a stray byte on line 2, shown as \ufffd.]',
  );
  await use('Edit', { ...f, old_string: 'café', new_string: 'thé' });
  await use('Edit', { ...f, old_string: 'it\ufffds', new_string: 'he\ufffds' });
  await use('Append', { ...f, content: '語' });
  expect(bytes('f')).toEqual(saved('thé 💀\nhe', 's 日本\n語'));
  await use('Write', { ...f, content: 'é\ufffds' });
  expect(bytes('f')).toEqual(saved('é', 's'));
  await use('Edit', { ...f, old_string: '\ufffd', new_string: '’' });
  expect(`${bytes('f')}`).toBe('é’s');
});
