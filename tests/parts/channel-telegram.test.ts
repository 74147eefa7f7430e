import { join } from 'node:path';
import { startTelegramServer } from '@openclaw/crabline';
import { expect, onTestFinished, test, vi } from 'vitest';
import { splitMarkdown } from '../../src/channels/split.js';
import { toHtml } from '../../src/channels/telegram/html.js';
import { createAdapter } from '../../src/channels/telegram/index.js';
import { eventOf } from '../../src/channels/telegram/updates.js';
import { ABILITIES, channelSuite, type Posted } from '../support/channel-suite.js';
import { listening } from '../support/listening.js';
import { scratch } from '../support/scratch.js';
import { PATIENTLY } from '../support/scripts.js';
import { GROUP, strictTelegram, USER } from '../support/telegram.js';

channelSuite(
  'Telegram, on our strict stand-in',
  ABILITIES.filter((ability) => ability !== 'idempotency'),
  strictTelegram,
);

// It does not mark a topic's messages with `is_topic_message`, as Telegram does.
channelSuite('Telegram, on Crabline', ['groups', 'redelivery', 'edits'], async () => {
  const posts: Posted[] = [];
  const { manifest, close } = await startTelegramServer({
    host: '127.0.0.1',
    botUsername: 'perdure_bot',
    recorderPath: join(scratch(), 'calls.jsonl'),
    onEvent({ path, body }: any) {
      const text = body?.text?.replaceAll('&lt;', '<').replaceAll('&gt;', '>').replaceAll('&amp;', '&');
      if (path.endsWith('/sendMessage')) posts.push({ chat: { id: body.chat_id }, text });
      if (path.endsWith('/editMessageText')) posts.at(-1).text = text;
    },
  });
  return {
    userId: String(USER),
    adapter: () => createAdapter({ token: manifest.botToken, apiUrl: manifest.endpoints.apiRoot, allowFrom: [] }),
    async say({ text, where, mention }) {
      const response = await fetch(manifest.endpoints.adminInboundUrl, {
        method: 'POST',
        headers: { 'content-type': 'application/json', 'x-crabline-admin-token': manifest.adminToken },
        body: JSON.stringify({
          fromId: USER,
          chatId: where ? GROUP : USER,
          text: mention ? `@perdure_bot ${text}` : text,
        }),
      });
      expect(response.status, await response.text()).toBe(200);
    },
    posts: () => posts,
    close,
  };
});

test.for([
  ['# Title\n\n**a** _b_ ~~c~~ `<d>`', '<b>Title</b>\n\n<b>a</b> <i>b</i> <s>c</s> <code>&lt;d&gt;</code>'],
  ['```ts\na < b\n```', '<pre><code class="language-ts">a &lt; b</code></pre>'],
  ['- a\n  - b\n- [x] c\n\n3. d', '• a\n  • b\n• ☑ c\n\n3. d'],
  ['> a\n> > b', '<blockquote>a\n\nb</blockquote>'],
  ['[a](https://x.test/?a="b") [b](src/b.ts)', '<a href="https://x.test/?a=&quot;b&quot;">a</a> b (src/b.ts)'],
  ['/a~1/x /a~1/y', '/a~1/x /a~1/y'],
  ['<script>x</script>', '&lt;script&gt;x&lt;/script&gt;'],
  ['| a |\n|---|\n| b |', '<pre>| a |\n|---|\n| b |</pre>'],
  ['- a\n  - b\n    ```\n    x\n    1. y\n    ```', '• a\n  • b\n<pre>x\n1. y</pre>'],
  ['@**someone**', '@\u2060<b>someone</b>'],
  ['snake_case \\* a@b.test', 'snake_case * a@b.test'],
])('renders %j', ([markdown, html]) => expect(toHtml(markdown)).toBe(html));

const BOT = { id: 1, username: 'my_bot' };
test.for([
  [{ text: '/new@my_bot' }, { text: '/new', addressed: true }],
  [{ text: '/new@my_bot2' }, { addressed: false }],
  [{ text: 'ann@my_bot.test' }, { addressed: false }],
  [{ text: 'yes', reply_to_message: { from: BOT } }, { addressed: true }],
  [{ text: 'yes', reply_to_message: { from: BOT, forum_topic_created: {} } }, { addressed: false }],
  [{ text: 'see this', entities: [{ type: 'text_link', offset: 0, length: 3, url: 'u' }] }, { text: 'see (u) this' }],
  [
    { caption: 'a', photo: [{ file_id: 's' }, { file_id: 'l' }] },
    { text: 'a', files: [{ ref: 'l' }] },
  ],
  [{ contact: { first_name: 'Bo', phone_number: '+1' } }, { text: '[contact Bo, +1]' }],
  [{ poll: { question: 'When?', options: [{ text: 'Now' }] } }, { text: '[poll When? | Now]' }],
  [
    { text: '/new @my_bot', forward_origin: {} },
    { text: '[forwarded] /new @my_bot', forwarded: true, addressed: false },
  ],
  [
    { text: 'right?', reply_to_message: { caption: '2+2=5', photo: [{ file_id: 'p' }] } },
    { quoted: { text: '2+2=5', files: [{ ref: 'p' }] } },
  ],
  [{ text: 'right?', reply_to_message: { text: 'a b c' }, quote: { text: 'b' } }, { quoted: { text: 'b' } }],
  [{ dice: { emoji: '🎲', value: 4 } }, { text: '[dice 🎲 4]' }],
  [{ checklist: { title: 'Trip', tasks: [{ text: 'Pack' }] } }, { text: '[checklist Trip]\n- Pack' }],
  [{ live_photo: { file_id: 'v', photo: [{ file_id: 'p' }] } }, { files: [{ ref: 'p' }, { ref: 'v' }] }],
  [{ story: { id: 1 }, date: 1 }, { unreadable: expect.stringContaining('(story)') }],
  [{ hologram: {} }, { unreadable: expect.stringContaining('(hologram)') }],
  [{ photo: 'in a new shape' }, { unreadable: expect.stringContaining('(photo)') }],
  [{ pinned_message: {} }, undefined],
  [{ new_chat_members: [] }, undefined],
  [{ text: 'as the group', sender_chat: { id: -5 } }, undefined],
] as const)('reads %j', ([fields, expected]) => {
  const message = { message_id: 1, from: { id: 2 }, chat: { id: -5, type: 'group' }, ...fields };
  expect({ event: eventOf({ message }, BOT) }).toMatchObject({ event: expected });
});

test('passes over a live location that moves', () => {
  const location = { latitude: 1, longitude: 2, live_period: 900 };
  const edited_message = { message_id: 1, from: { id: 2 }, chat: { id: 2, type: 'private' }, edit_date: 9, location };
  expect(eventOf({ edited_message }, BOT)).toBeUndefined();
});

test('reads a rich message, which has no text of its own', () => {
  const paragraph = (text: unknown) => ({ type: 'paragraph', text });
  const blocks = [
    { type: 'heading', size: 2, text: [{ type: 'mention', text: '@my_bot' }, ' Plan'] },
    { type: 'list', items: [{ label: '1.', has_checkbox: true, blocks: [paragraph({ type: 'code', text: 'a' })] }] },
    {
      type: 'table',
      cells: [
        [{ text: 'x' }, {}],
        [{ text: { type: 'url', text: 'y', url: 'u' } }, { text: 'z' }],
      ],
    },
    { type: 'pre', language: 'sh', text: 'ls' },
    {
      type: 'details',
      summary: 'More',
      blocks: [{ type: 'photo', photo: [{ file_id: 'p' }], caption: { text: 'Cat' } }],
    },
    { type: 'hologram' },
  ];
  const message = { message_id: 1, from: { id: 2 }, chat: { id: -5, type: 'group' }, rich_message: { blocks } };
  expect(eventOf({ message }, BOT)).toMatchObject({
    addressed: true,
    text: '##  Plan\n\n1. [ ] `a`\n\n| x |  |\n| y (u) | z |\n\n```sh\nls\n```\n\nMore\n[photo.jpg]\nCat\n\n[hologram, which cannot be read]',
    files: [{ ref: 'p' }],
  });
});

test('sends plain text when the markup is refused, and still pings nobody', async () => {
  const telegram = await strictTelegram();
  onTestFinished(telegram.close);
  telegram.state.faults.push('markup');
  await (await telegram.adapter()).send({ id: '42' }, { key: '', markdown: '**a** @everyone' });
  expect(telegram.posted).toMatchObject([{ text: '**a** @\u2060everyone', pings: false }]);
});

test.for(['>', '> ', '- ', '1. ', '*'])('posts %j nested thousands deep, on which a parser overflows', async (mark) => {
  const telegram = await strictTelegram();
  onTestFinished(telegram.close);
  const adapter = await telegram.adapter();
  const [markdown] = splitMarkdown(`Deep\n${mark.repeat(2000)}x${mark.repeat(2000)}`, adapter.fits);
  await adapter.send({ id: '42' }, { key: '', markdown });
  expect(telegram.posted[0].text).toContain('Deep');
});

test('an album is one message, addressed by its one caption, also when its files come in separate polls', async () => {
  const telegram = await strictTelegram();
  onTestFinished(telegram.close);
  const { events } = await listening(await telegram.adapter());
  const part = (file_id: string, caption?: string) =>
    telegram.write(undefined, { chat: GROUP, media_group_id: '5', photo: [{ file_id }], caption });
  part('a', '@perdure_bot compare');
  // The stand-in is in this process, so its next turn comes well before the adapter's pause is over.
  await new Promise(setImmediate);
  part('b');
  telegram.write('next');
  await vi.waitUntil(() => events.length >= 2, PATIENTLY);
  expect(events).toMatchObject([
    { text: 'compare', addressed: true, files: [{ ref: 'a' }, { ref: 'b' }] },
    { text: 'next' },
  ]);
});

test('stops listening, and says why, when another poller takes over or a poll hangs', async () => {
  const telegram = await strictTelegram();
  onTestFinished(telegram.close);
  const deadlines: AbortController[] = [];
  const timeout = vi.spyOn(AbortSignal, 'timeout').mockImplementation(() => {
    deadlines.push(new AbortController());
    return deadlines.at(-1).signal;
  });
  onTestFinished(() => timeout.mockRestore());
  const listen = async (longPolls: number) => {
    const listener = { receive: async () => {}, connected() {}, bookmark: undefined, saveBookmark() {} };
    const failure = (await telegram.adapter()).listen(listener, new AbortController().signal).catch(String);
    await expect
      .poll(() => telegram.state.calls.filter(({ body }) => body.timeout > 0), PATIENTLY)
      .toHaveLength(longPolls);
    return { failure };
  };
  const [first, second] = [await listen(1), await listen(2)];
  expect(await first.failure).toContain('Conflict');
  deadlines.at(-1).abort(new Error('Too late.'));
  expect(await second.failure).toContain('Telegram did not answer: Too late.');
});
