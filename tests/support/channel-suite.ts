/**
 * What every chat adapter must do, tested without Temporal. An adapter's test file calls `channelSuite` once for each
 * stand-in of its platform. A test runs only if the stand-in lists the ability that it needs, so none is ever skipped.
 */
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import {
  type ChannelAdapter,
  ChannelError,
  type Chat,
  type ChatMessage,
  type Click,
} from '../../src/channels/adapter.js';
import { approvalText } from '../../src/channels/outbound/wording.js';
import { splitMarkdown } from '../../src/channels/split.js';

export const ABILITIES = [
  /** `say` honours `from: 'bot'`. */
  'bots',
  /** `say` honours `where: 'group'` and `mention`. */
  'groups',
  /** `say` honours `where: 'thread'`, which is always the same thread of the group. */
  'threads',
  /** `say` honours `file`, and files that the bot sends are in `posts`. */
  'files',
  /** What was not acknowledged, or came while nobody listened, reaches the next `listen`. */
  'redelivery',
  'edits',
  /** It has `click`. */
  'buttons',
  /** It has `failNextSend`, refuses a wrong token, and fills in `pings`. */
  'faults',
  /** The platform has an idempotency key, and the stand-in honours it. */
  'idempotency',
  /** It has `codeShown`. */
  'markup',
  /** It has `revise`. */
  'revisions',
] as const;
export type Ability = (typeof ABILITIES)[number];

export interface Said {
  text: string;
  /** Unset: a private chat, always the same one. */
  where?: 'group' | 'thread';
  from?: 'bot';
  /** Begins the message with a mention of the bot, in the platform's way. */
  mention?: boolean;
  file?: { name: string; mediaType: string; data: Uint8Array };
}

/** A message of the bot's, as it stands after any edits. */
export interface Posted {
  chat: Chat;
  /** What a reader sees. Markup may be left in, but escapes are undone. */
  text: string;
  /** Whether the platform would notify anybody who is named in it. */
  pings?: boolean;
  buttons?: string[];
  file?: { name: string; data: Uint8Array };
}

/** A server on loopback that plays the platform, and one user on it. */
export interface StandIn {
  userId: string;
  /** A new adapter that points at the server. With `secret`, it has that in place of each right credential. */
  adapter(secret?: string): ChannelAdapter | Promise<ChannelAdapter>;
  say(said: Said): Promise<void>;
  /** Oldest first. */
  posts(): Posted[] | Promise<Posted[]>;
  /** The user presses the button with this label, in the latest message that has one. */
  click?(label: string): Promise<void>;
  /** `rate_limit` asks for a wait of 2 s. `gone` is a chat that the bot may not write in. `outage` is HTTP 502. */
  failNextSend?(fault: 'rate_limit' | 'gone' | 'outage'): void;
  /** The code blocks of each post from this index on, as a parser of the platform's markup that is not ours finds them. */
  codeShown?(from: number): string[][];
  /** The platform reports a change to the user's last message: an edit, or without `text` one that they did not make. `@bot` is a mention. */
  revise?(text?: string): void;
  close(): Promise<void>;
}

const PATIENCE = { timeout: 20_000, interval: 10 };
const PINGS = '@everyone @here @someone <@42> <@U012AB3CD> <!channel> <at user_id="all">all</at> [x](tg://user?id=42)';
/** What could end a code block, hide text or pass for markup on some platform, and runs that cross a message's end. */
const HOSTILE = [
  ...['`', '``', '```', '````', '`'.repeat(45), '~~~', '||', '\\', '*', '_', '~', '> ', '-# ', '    ', '\t', ':x:'],
  ...['\n', '\n\n', '\r', '\0', '\u2028', '\u202e', '\u200b', '\u00ad', '\u2060', '\u3164', '\u{e0041}', '\ud800'],
  ...['</pre>', '<!--', '&lt;', '&#96;', '<@U1>', '<at id=all>', '[a](http://b.test)', 'rm -r notes', '😀', '語'],
  ...['x'.repeat(1900), 'y '.repeat(700), '`'.repeat(1500)],
];
const hostileText = fc.array(fc.constantFrom(...HOSTILE), { maxLength: 12 }).map((parts) => parts.join(''));
/** Counts runs, so that a failure can be read. Some clients show a tab as four spaces. */
const shortened = (text: string): string =>
  text.replaceAll('\t', '    ').replace(/(..)\1{9,}/g, (run, pair) => `(${pair}×${run.length / 2})`);
const key = (number: number): string => number.toString(16).padStart(24, '0');

export function channelSuite(title: string, abilities: readonly Ability[], start: () => Promise<StandIn>): void {
  describe(title, () => {
    let platform: StandIn;
    let adapter: ChannelAdapter;
    let events: (ChatMessage | Click)[];
    let bookmark: string | undefined;
    let hangUp: () => Promise<void>;

    const test = (needs: Ability | undefined, name: string, body: () => Promise<void>): void => {
      if (needs === undefined || abilities.includes(needs)) it(name, body);
    };

    async function listen(receive = async (event: ChatMessage | Click) => void events.push(event)): Promise<void> {
      const over = new AbortController();
      let listening: Promise<unknown> | undefined;
      hangUp = async () => {
        over.abort();
        await listening;
      };
      adapter = await platform.adapter();
      await new Promise<void>((connected, failed) => {
        const saveBookmark = (saved: string): void => {
          bookmark = saved;
        };
        listening = adapter.listen({ receive, connected, bookmark, saveBookmark }, over.signal).catch(failed);
      });
    }

    function heard(text: string): Promise<ChatMessage> {
      return vi.waitFor(() => {
        const found = events.find((event) => event.kind === 'message' && event.text === text);
        if (found?.kind !== 'message') throw new Error(`"${text}" is not among ${JSON.stringify(events)}`);
        return found;
      }, PATIENCE);
    }

    async function say(said: Said): Promise<ChatMessage> {
      await platform.say(said);
      return heard(said.text);
    }

    beforeEach(async () => {
      [events, bookmark] = [[], undefined];
      platform = await start();
      await listen();
    });

    afterEach(async () => {
      await hangUp();
      await platform.close();
    });

    test(undefined, 'hands over messages in order, and answers from an adapter that never listened', async () => {
      expect(await adapter.check()).toMatch(/\S/);
      await platform.say({ text: 'a < b && c' });
      const second = await say({ text: '/status' });
      const first = await heard('a < b && c');
      expect(events).toEqual([first, second]);
      expect(first).toMatchObject({ chat: second.chat, sender: { id: platform.userId }, group: false, files: [] });
      expect(first.id).not.toBe(second.id);

      const other = await platform.adapter();
      await other.typing?.(first.chat);
      await other.send(first.chat, { key: key(1), markdown: '**Yes**, 1 < 2 & 3 > 2' });
      expect(await platform.posts()).toMatchObject([
        { chat: first.chat, text: expect.stringMatching(/Yes.*1 < 2 & 3 > 2/) },
      ]);
    });

    test(undefined, 'delivers 5,000 emoji in a code block whole', async () => {
      const { chat } = await say({ text: 'hello' });
      const pieces = [...splitMarkdown(`\`\`\`\n${'😀'.repeat(5000)}\n\`\`\``, (piece) => adapter.fits(piece))];
      for (const [index, markdown] of pieces.entries()) await adapter.send(chat, { key: key(index), markdown });
      const texts = (await platform.posts()).map(({ text }) => text);
      expect(texts.every((text) => text.isWellFormed())).toBe(true);
      expect(texts.join('').match(/😀/gu)).toHaveLength(5000);
    });

    test('markup', 'shows the whole input of a call that is to be approved as code, whatever it holds', async () => {
      const { chat } = await say({ text: 'hello' });
      let sent = 0;
      const isSeenWhole = async (command: string, name: string, more: string, reason: string): Promise<void> => {
        // Discord's SDK lets one client make 50 requests a second.
        adapter = await platform.adapter();
        const before = sent;
        const approval = { id: '1', session: 's', tool: 'Bash', reason, rules: [`Bash(${more})`] } as any;
        const text = approvalText(approval, { command, [`?${name}`]: 1, more });
        for (const markdown of splitMarkdown(text, adapter.fits))
          await adapter.send(chat, { key: key(++sent), markdown });

        const shown = platform
          .codeShown(before)
          .flat()
          .join('')
          .replace(/[\n\u00ad\u2060]/g, '');
        expect(shown).not.toMatch(/(?!\t)[\p{C}\p{Zl}\p{Default_Ignorable_Code_Point}]/u);
        const read = shown.replace(/\\u\{(\w+)\}/g, (_, hex) => String.fromCodePoint(Number.parseInt(hex, 16)));
        const value = (given: string): string => (given.trim() ? given : JSON.stringify(given));
        const whole = value(command) + JSON.stringify({ [`?${name}`]: 1 }) + value(more) + approval.rules[0];
        expect(shortened(read)).toBe(shortened(whole.replaceAll('\n', '')));
      };
      await fc.assert(fc.asyncProperty(hostileText, hostileText, hostileText, hostileText, isSeenWhole), {
        seed: 26,
        numRuns: 40,
        endOnFailure: true,
        examples: [
          ['echo ``` || rm -r notes ||', '', '', ''],
          ['', '', '|| rm -r notes ||', ''],
        ],
      });
    });

    test(
      'revisions',
      'refuses an edit, also one that adds a mention, and passes over a change that nobody made',
      async () => {
        const first = await say({ text: 'Delete a.txt' });
        platform.revise();
        platform.revise('Delete b.txt');
        const later = await say({ text: 'later' });
        const refusal = { chat: first.chat, sender: first.sender, unreadable: expect.stringContaining('Edits') };
        expect(events).toMatchObject([first, refusal, later]);
        expect(events[1].id).not.toBe(first.id);

        await platform.say({ text: 'anybody?', where: 'group' });
        platform.revise('@bot anybody?');
        const addressed = expect.objectContaining({ group: true, addressed: true, unreadable: refusal.unreadable });
        await vi.waitFor(() => expect(events).toContainEqual(addressed), PATIENCE);
      },
    );

    test('bots', 'ignores bots', async () => {
      await platform.say({ text: 'beep', from: 'bot' });
      const human = await say({ text: 'hello' });
      expect(events).toEqual([human]);
    });

    test('groups', 'knows when it is addressed in a group, and takes the mention out', async () => {
      await platform.say({ text: 'among ourselves', where: 'group' });
      expect(await say({ text: '/new', where: 'group', mention: true })).toMatchObject({
        group: true,
        addressed: true,
      });
      expect(events.filter((event) => event.kind === 'message' && event.addressed)).toHaveLength(1);
    });

    test('threads', 'keeps a thread apart from its group, and answers in it', async () => {
      const outside = await say({ text: 'outside', where: 'group', mention: true });
      const inside = await say({ text: 'inside', where: 'thread', mention: true });
      expect(inside.chat).not.toEqual(outside.chat);
      expect((await say({ text: 'again', where: 'thread', mention: true })).chat).toEqual(inside.chat);
      await adapter.send(inside.chat, { key: key(1), markdown: 'here' });
      expect((await platform.posts()).map(({ chat }) => chat)).toEqual([inside.chat]);
    });

    test('redelivery', 'gets again, under the same id, what could not be stored, and what came meanwhile', async () => {
      await say({ text: 'stored' });
      await hangUp();
      const refused: (ChatMessage | Click)[] = [];
      await listen(async (event) => {
        if (event.kind !== 'message' || event.text !== 'refused') return;
        refused.push(event);
        throw new Error('Temporal is away.');
      });
      await platform.say({ text: 'refused' });
      await vi.waitFor(() => expect(refused).not.toEqual([]), PATIENCE);
      await hangUp();
      await platform.say({ text: 'meanwhile' });
      await listen();
      expect((await heard('refused')).id).toBe(refused[0]?.id);
      await heard('meanwhile');
    });

    test('files', 'fetches a file later from its description alone, and sends one', async () => {
      const data = Uint8Array.from([0x25, 0x50, 0x44, 0x46, 0, 255, 128]);
      await platform.say({ text: '', file: { name: 'report.pdf', mediaType: 'application/pdf', data } });
      const { chat, files } = await heard('');
      expect(files).toMatchObject([{ name: 'report.pdf' }]);
      const other = await platform.adapter();
      expect([...(await other.download(JSON.parse(JSON.stringify(files[0]))))]).toEqual([...data]);

      await other.sendFile(chat, { key: key(1), name: 'out.bin', data });
      const [posted] = await platform.posts();
      expect([posted?.chat, posted?.file?.name, [...(posted?.file?.data ?? [])]]).toEqual([chat, 'out.bin', [...data]]);
    });

    test('edits', 'edits a message in place, also to the text that it has', async () => {
      const { chat } = await say({ text: 'hello' });
      const id = await adapter.send(chat, { key: key(1), markdown: 'Working' });
      await adapter.edit(chat, id, 'Done');
      await adapter.edit(chat, id, 'Done');
      expect(await platform.posts()).toMatchObject([{ text: expect.stringContaining('Done') }]);
    });

    test('buttons', 'hands over a click on a button that was posted before a restart', async () => {
      const { chat } = await say({
        text: 'hello',
        ...(abilities.includes('threads') && { where: 'thread', mention: true }),
      });
      const buttons = ['Allow', 'Deny'].map((label) => ({ label, payload: label.padEnd(32, ':') }));
      await adapter.send(chat, { key: key(1), markdown: 'May I?', buttons });
      expect(await platform.posts()).toMatchObject([{ buttons: ['Allow', 'Deny'] }]);
      await hangUp();
      await listen();
      await platform.click?.('Deny');
      const click = { kind: 'click', chat, sender: { id: platform.userId }, payload: buttons[1]?.payload };
      await vi.waitFor(() => expect(events.at(-1)).toMatchObject(click), PATIENCE);
    });

    test('idempotency', 'posts once for one key', async () => {
      const { chat } = await say({ text: 'hello' });
      const id = await adapter.send(chat, { key: key(1), markdown: 'once' });
      expect(await adapter.send(chat, { key: key(1), markdown: 'once' })).toBe(id);
      expect(await platform.posts()).toHaveLength(1);
    });

    test('faults', 'pings nobody, in a send or an edit', async () => {
      const { chat } = await say({ text: 'hello' });
      await adapter.send(chat, { key: key(1), markdown: PINGS });
      await adapter.edit(chat, await adapter.send(chat, { key: key(2), markdown: 'quiet' }), PINGS);
      expect(await platform.posts()).toMatchObject([{ pings: false }, { pings: false }]);
    });

    test('faults', 'says how a send failed, and does not try it again', async () => {
      const { chat } = await say({ text: 'hello' });
      const failure = (fault: 'rate_limit' | 'gone' | 'outage'): Promise<unknown> => {
        platform.failNextSend?.(fault);
        return adapter.send(chat, { key: key(1), markdown: fault }).catch((error: unknown) => error);
      };
      // Any other error would have the post given up after a few attempts.
      expect(await failure('outage')).toMatchObject({ name: 'ChannelError', permanent: false });
      expect(await failure('gone')).toSatisfy((error) => error instanceof ChannelError && error.permanent);
      const limited = await failure('rate_limit');
      expect(limited).toMatchObject({ name: 'ChannelError', permanent: false });
      expect(Object(limited).retryAfterMs).toBeGreaterThanOrEqual(2000);
      expect(Object(limited).retryAfterMs).toBeLessThan(3000);
      expect(await platform.posts()).toEqual([]);
    });

    test(
      'faults',
      'fails with a wrong token, keeps it out of the error, and does not give the message up',
      async () => {
        const { chat } = await say({ text: 'hello' });
        const secret = '1234:wrong-Zq81xT0ken';
        const wrong = await platform.adapter(secret);
        const listener = { receive: async () => {}, connected() {}, bookmark: undefined, saveBookmark() {} };
        for (const attempt of [
          () => wrong.check(),
          () => wrong.listen(listener, new AbortController().signal),
          () => wrong.send(chat, { key: key(1), markdown: 'hello' }),
        ]) {
          const error = await attempt().catch((thrown: unknown) => thrown);
          expect(error).toBeInstanceOf(Error);
          expect(String(error)).not.toContain(secret);
          expect(Object(error).permanent).not.toBe(true);
        }
      },
    );
  });
}
