import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { serve } from '../support/loopback.js';

const KEY = 'dummy-transcription-key-4f9a1c';
const ogg = (mark: string) => Buffer.from(`OggS\0\0\0\0${mark}`);

test('audio is transcribed once, through a failure that passes, and a message says what is missing', async () => {
  const seen = [];
  const baseUrl = await serve(async (request, response) => {
    const { url, headers } = request;
    const form = await new Response(await buffer(request), { headers }).formData();
    const file = form.get('file');
    const mark = (await file.text()).slice(8);
    seen.push({ mark, url, key: headers.authorization, model: form.get('model'), name: file.name });
    const isFirst = seen.filter((other) => other.mark === mark).length === 1;
    if (mark === 'busy' && isFirst) return response.writeHead(429, { 'retry-after': '0.05' }).end();
    if (mark === 'down') return response.writeHead(503, { 'retry-after': '0.05' }).end('away');
    if (mark === 'unread') return response.end('{"error":"failed to read audio data"}');
    if (mark === 'refused') return response.writeHead(401).end(`Bad key ${KEY}`);
    response.end(JSON.stringify({ text: ` Said ${mark}. ` }));
  });
  const prompts = [];
  const a = await agent({
    script: ({ lastText }) => lastText,
    config: { transcription: { baseUrl, apiKey: KEY, model: 'whisper-1' } },
    worker: { hooks: [{ event: 'UserPromptSubmit', run: ({ prompt }) => void prompts.push(prompt) }] },
  });
  const attachments = [
    ...['fine', 'busy', 'down', 'unread', 'refused'].map((mark) => ({ name: `${mark}.oga`, data: ogg(mark) })),
    { name: 'clip.weba', data: Buffer.from('\x1aE\xdf\xa3\0\0\0\0\0webm', 'latin1') },
    { name: 'login.mp3', data: Buffer.from('<html>Sign in</html>') },
    { name: 'long.ogg', data: Buffer.concat([ogg(''), Buffer.alloc(25 * 2 ** 20)]) },
    { name: 'notes.txt', data: ogg('text') },
  ];
  const { text } = await a.run('Listen.', {}, { attachments });

  const heard = [
    'Listen.',
    '[Transcription of fine.oga]\nSaid fine.',
    '[Transcription of busy.oga]\nSaid busy.',
    '[down.oga was not transcribed: the endpoint answered 503: away]',
    '[unread.oga was not transcribed: the endpoint answered with no transcription: {"error":"failed to read audio data"}]',
    '[refused.oga was not transcribed: the endpoint answered 401: Bad key [redacted]]',
    '[Transcription of clip.weba]\nSaid webm.',
    '[login.mp3 was not transcribed: its content is not audio of a known format]',
    '[long.ogg was not transcribed: it is larger than 25 MiB]',
  ].join('\n\n');
  expect(text).toContain(`${heard}\nfine.oga [audio:${a.workspace}/`);
  expect(prompts).toEqual([heard]);
  expect(seen.map(({ mark }) => mark)).toEqual([
    'fine',
    'busy',
    'busy',
    'down',
    'down',
    'down',
    'unread',
    'refused',
    'webm',
  ]);
  expect(seen[0]).toMatchObject({
    url: '/v1/audio/transcriptions',
    key: `Bearer ${KEY}`,
    model: 'whisper-1',
    name: 'audio.ogg',
  });
  expect(await a.events('warning')).toHaveLength(5);
});
