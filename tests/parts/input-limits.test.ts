import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readSchema } from '../../src/cli/input/index.js';
import { linesOf, readText } from '../../src/cli/input/standard-input.js';
import { readConfigFile } from '../../src/config/file/index.js';
import { expandReferences } from '../../src/config/file/references.js';
import { checkedInput, prepareMessage } from '../../src/service/outgoing.js';
import type { Store } from '../../src/store/store.js';
import { scratch } from '../support/scratch.js';

const fileOf = (content: string | Buffer): string => join(scratch({ 'file.json': content }), 'file.json');
const nestedText = (levels: number): string => `${'{"not":'.repeat(levels - 1)}{}${'}'.repeat(levels - 1)}`;
const keys = (count: number): string => Array.from({ length: count }, (_, index) => `"k${index}":1`).join(',');

async function schemaIn(content: string | Buffer): Promise<{ schema: object; said: string }> {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  return { schema: await readSchema(fileOf(content)), said: write.mock.calls.map(([text]) => text).join('') };
}

async function lines(chunks: Iterable<Buffer>): Promise<string[]> {
  const found: string[] = [];
  for await (const line of linesOf(Readable.from(chunks))) if (line) found.push(line);
  return found;
}

test('a schema may have comments, a trailing comma and any encoding, as a config may', async () => {
  const text = '\ufeff{\r\n // Mine.\r\n "type": "string", /* é */ "title": "Grüße",\r\n}';
  expect(await schemaIn(Buffer.from(text, 'utf16le'))).toEqual({
    schema: { type: 'string', title: 'Grüße' },
    said: '',
  });
});

test.each([
  ['{"name":"Ada","age":36}', 'Is it data, not a schema?'],
  ['{"id":7,"title":"A post"}', 'Is it data, not a schema?'],
  ['{"name":"person","schema":{"type":"object"}}', 'any JSON satisfies it'],
  ['{"type":"object","requried":["a"],"x-mine":1,"$defs":{}}', 'check nothing: requried.'],
])('the schema %s gets a warning', async (text, words) => {
  expect((await schemaIn(text)).said).toContain(words);
});

test.each([
  ['a missing comma', '{\n"type": "object"\n"title": "a"}', 'file.json:3: expected a comma'],
  ['a key given twice', '{"type":"object","type":"array"}', '"type" is given twice'],
  ['a list', '[{"name":"Ada"}]', 'expected an object, such as { "type": "object" }'],
  ['3 MB', `{"title":"${'x'.repeat(3_000_000)}"}`, 'larger than 1 MB'],
  ['20,000 levels', nestedText(20_000), 'The limit is 100 levels'],
])('a schema file with %s is refused', async (_, text, words) => {
  await expect(schemaIn(text)).rejects.toThrow(words);
});

test.each([
  ['60,000 unknown keys', `{"version":1,${keys(60_000)}}`, 'at most 10,000 keys and list items, found 60,001'],
  ['9,000 unknown keys', `{"version":1,${keys(9000)}}`, 'and 8990 more'],
  ['9,000 unknown keys and no version', `{${keys(9000)}}`, 'at most 200 are passed over'],
  ['9,000 variables and no version', `{"env":{${keys(9000)}}}`, 'at most 200 are passed over'],
  ['lists that never close', `{"a":${'['.repeat(500_000)}`, 'The limit is 100 levels'],
])('a config with %s is refused', async (_, text, words) => {
  await expect(readConfigFile(fileOf(text))).rejects.toThrow(words);
});

test('references that are never closed stay as they are, however many', () => {
  const open = '${A:-'.repeat(200_000);
  expect(expandReferences({ a: `\${A}${open}` }, { A: 'x' }, String).values.a === `x${open}`).toBe(true);
});

test('the client refuses what Temporal could not carry, and names the limit', async () => {
  const circular: Record<string, unknown> = {};
  circular.not = circular;
  for (const outputSchema of [JSON.parse(nestedText(101)), JSON.parse(nestedText(20_000)), circular])
    expect(() => checkedInput({ outputSchema })).toThrow('outputSchema: nested too deeply. The limit is 100 levels.');
  expect(checkedInput({ outputSchema: JSON.parse(nestedText(100)) })).toHaveProperty('outputSchema.not');

  const long = 'x'.repeat(3_000_000);
  expect(() => checkedInput({ outputSchema: { title: long } })).toThrow(/^outputSchema: too large.*1,000,000 bytes/);
  expect(checkedInput({ prompt: long }).prompt).toHaveLength(long.length);
  expect(() => checkedInput({ prompt: long }, 'inline')).toThrow(/^prompt: too large/);

  const untouched = {} as Store;
  await expect(prepareMessage(untouched, 's', { text: long.repeat(11) })).rejects.toThrow('32,000,000 bytes');
  const attachments = Array(101).fill('file');
  await expect(prepareMessage(untouched, 's', { text: 'Hi.', attachments })).rejects.toThrow('limited to 100');
});

test.each(['\n', '\r\n', '\r'])('a piped prompt whose lines end in %j has plain line ends', async (end) => {
  expect(await readText(Readable.from([Buffer.from(`One${end}Two${end}`)]))).toBe('One\nTwo\n');
});

test('piped lines are whole in any encoding, and an endless one is refused', async () => {
  const text = '\ufeffGrüße\r\nTwo\rThree';
  for (const bytes of [Buffer.from(text), Buffer.from(text, 'utf16le')])
    expect(await lines([bytes.subarray(0, 6), bytes.subarray(6)])).toEqual(['Grüße', 'Two', 'Three']);
  await expect(lines(Array(40).fill(Buffer.alloc(1_000_000, 'y')))).rejects.toThrow('32,000,000 bytes');
});

test('piped text that is only guessed to be UTF-16 gets a warning', async () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  expect(await readText(Readable.from([Buffer.from('\ufeffabc', 'utf16le')]))).toBe('abc');
  expect(write).not.toHaveBeenCalled();
  expect(await readText(Readable.from([Buffer.from('a\0b\0c\0')]))).toBe('abc');
  expect(write).toHaveBeenCalledWith(expect.stringContaining('read as UTF-16'));
});
