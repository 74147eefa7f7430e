import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { png } from '../support/images.js';
import { EVERYTHING, sdkServer, toolboxWith } from './mcp-harness.js';

const savedIn = (text: string) => [...text.matchAll(/saved as ([^\]]+)\]/g)].map(([, path]) => path);

const blob = (uri: string, bytes: Buffer, mimeType?: string) => ({
  type: 'resource',
  resource: { uri, mimeType, blob: bytes.toString('base64') },
});

async function outputFor(result: object) {
  const { entry } = await sdkServer({ give: () => result });
  const { toolbox, call, path } = toolboxWith({ mcpServers: { s: entry } });
  const tool: any = await toolbox.find('mcp__s__give');
  return { ...(await tool.run({}, { ...call, signal: new AbortController().signal })), path };
}

test("the reference server's blob of text is shown, and its archive is saved", async () => {
  const { use } = toolboxWith({ mcpServers: { s: { command: process.execPath, args: [EVERYTHING] } } });
  const shown = await use('mcp__s__get-resource-reference', { resourceType: 'Blob', resourceId: 2 });
  expect(shown).toContain('Resource 2: This is a base64 blob');
  const zipping = { name: 'notes.gz', data: 'data:text/plain,hello', outputType: 'resource' };
  const [archive] = savedIn(await use('mcp__s__gzip-file-as-resource', zipping));
  expect([basename(archive), gunzipSync(readFileSync(archive)).toString()]).toEqual(['notes.gz', 'hello']);
});

test('a blob is shown by what it holds, whatever its type says', async () => {
  const { text, media } = await outputFor({
    content: [
      blob('app://chart', png(10, 10), 'application/octet-stream'),
      blob('app://a', Buffer.from('Grüße')),
      blob('app://b', Buffer.from('\ufeffGrüße', 'utf16le'), 'application/json'),
      blob('app://c', Buffer.from('Grüße', 'latin1'), 'text/csv'),
    ],
  });
  expect(text).toBe('[Image 1, app://chart]\nGrüße\nGrüße\nGrüße');
  expect(media).toMatchObject([{ mediaType: 'image/png', data: png(10, 10).toString('base64') }]);
});

test('what cannot be shown is saved whole, each under a name of its own inside the workspace', async () => {
  const [pdf, sound, drawing] = ['%PDF-1.7\n', 'RIFF\0\0', '<svg/>'].map((text) => Buffer.from(text));
  const picture = png(10, 10);
  const { text, media, path } = await outputFor({
    isError: true,
    content: [
      blob('file:///../../report.pdf?v=1', pdf),
      blob('app://other/report.pdf', Buffer.from([0xff, 1, 2])),
      { type: 'audio', mimeType: 'audio/wav', data: sound.toString('base64') },
      { type: 'image', mimeType: 'image/svg+xml', data: drawing.toString('base64') },
      { type: 'image', mimeType: 'image/png', data: picture.toString('base64') },
    ],
  });
  const files = savedIn(text);
  expect(files.map((file) => [basename(file), readFileSync(file)])).toEqual([
    ['report.pdf', pdf],
    ['report.pdf', Buffer.from([0xff, 1, 2])],
    ['audio.wav', sound],
    ['image.svg', drawing],
    ['image.png', picture],
  ]);
  expect([files.filter((file) => !file.startsWith(path('.perdure/attachments/'))), media]).toEqual([[], []]);
});
