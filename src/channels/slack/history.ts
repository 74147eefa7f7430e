/** What was written while nobody listened. Slack repeats an event for some minutes only. */
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { ChannelError, type Listener } from '../adapter.js';
import type { Fields, WebApi } from './api.js';
import { type Message, message } from './events.js';

const PAGE = 200;
const OLDER = 100;

const page = z.object({
  /** Only a private chat has a `user`. */
  channels: z.array(z.object({ id: z.string(), user: z.string().nullish() })).default([]),
  messages: z.array(message).default([]),
  response_metadata: z.object({ next_cursor: z.string().nullish() }).nullish(),
});
type Page = z.output<typeof page>;

export class History {
  constructor(
    private readonly api: WebApi,
    private readonly signal: AbortSignal,
  ) {}

  /** Of private chats, only those with `userIds`. */
  async *channels(userIds: string[]): AsyncGenerator<string> {
    const kinds = { types: 'im,mpim,private_channel,public_channel', exclude_archived: true };
    for await (const { channels } of this.#pages('users.conversations', kinds)) {
      yield* channels.filter(({ user }) => !user || userIds.includes(user)).map(({ id }) => id);
    }
  }

  /** What comes before a reply in its thread, oldest first. */
  async before(reply: Message): Promise<Message[]> {
    const { channel, thread_ts, ts } = reply;
    const found: Message[] = [];
    for await (const { messages } of this.#pages('conversations.replies', {
      channel,
      ts: thread_ts ?? ts,
      latest: ts,
    })) {
      found.push(...messages.map((written) => ({ ...written, channel })));
    }
    return found.filter((written) => Number(written.ts) < Number(ts)).sort((a, b) => Number(a.ts) - Number(b.ts));
  }

  /** Oldest first. `after` is in seconds. */
  async written(channel: string, after: number): Promise<Message[]> {
    const found: Page['messages'] = [];
    // History leaves out replies, so some older messages are read too, for the threads that have grown.
    let older = 0;
    for await (const { messages } of this.#pages('conversations.history', { channel })) {
      found.push(...messages);
      older += messages.filter(({ ts }) => Number(ts) <= after).length;
      if (older >= OLDER) break;
    }
    for (const { ts } of found.filter(({ latest_reply }) => Number(latest_reply) > after)) {
      const thread = { channel, ts, oldest: after.toFixed(6) };
      for await (const { messages } of this.#pages('conversations.replies', thread)) found.push(...messages);
    }
    const missed = found.filter(({ ts }) => Number(ts) > after).map((written) => ({ ...written, channel }));
    return missed.sort((a, b) => Number(a.ts) - Number(b.ts));
  }

  async *#pages(method: string, fields: Fields): AsyncGenerator<Page> {
    let cursor: string | undefined;
    do {
      const found = page.parse(await this.#read(method, { ...fields, limit: PAGE, cursor }));
      yield found;
      cursor = found.response_metadata?.next_cursor || undefined;
    } while (cursor);
  }

  /** A rate limit is waited out, since starting over would meet it again. A closed channel does not hold up the others. */
  async #read(method: string, fields: Fields): Promise<unknown> {
    for (;;) {
      try {
        return await this.api.call(method, fields, this.signal);
      } catch (error) {
        if (!(error instanceof ChannelError)) throw error;
        if (error.permanent && 'channel' in fields) return {};
        if (error.retryAfterMs === undefined) throw error;
        await sleep(error.retryAfterMs, undefined, { signal: this.signal });
      }
    }
  }
}

/** An event can come this long after later ones, since Slack repeats it after one minute and after five more. */
const LAG_SECONDS = 600;
/** One that is forgotten is only handed over again. */
const MOST_REMEMBERED = 500;

const keyOf = ({ ts, editedAt = ts, channel }: Message): string => `${editedAt}/${channel}`;

/** How far Slack has been read: a time before which all is stored, and the later messages that are stored too. */
export class Bookmark {
  /** In seconds. It begins at the very first connection: what was written earlier was not for this service. */
  after: number;
  #stored: string[];

  constructor(private readonly listener: Listener) {
    const [after, ...stored] = listener.bookmark?.split(' ') ?? [];
    this.after = z.coerce.number().positive().safeParse(after).data ?? Math.floor(Date.now() / 1000);
    this.#stored = stored;
  }

  has(message: Message): boolean {
    return this.#stored.includes(keyOf(message));
  }

  add(message: Message): void {
    this.#stored = [...this.#stored, keyOf(message)].slice(-MOST_REMEMBERED);
    this.save();
  }

  /** Only for a live event, and once all that came before it is stored. */
  advanceTo({ ts }: Message): void {
    const after = Number.parseInt(ts, 10) - LAG_SECONDS;
    if (after <= this.after) return;
    this.after = after;
    this.#stored = this.#stored.filter((key) => Number.parseFloat(key) > after);
    this.save();
  }

  save(): void {
    this.listener.saveBookmark([this.after, ...this.#stored].join(' '));
  }
}
