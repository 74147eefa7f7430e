/**
 * Listening to Discord, which takes no acknowledgement and repeats nothing after a new login. Its ids grow with time
 * across all channels, so the bookmark is the last id that was stored.
 */
import { z } from 'zod';
import type { DiscordSettings } from '../../config/channels.js';
import { ChannelError, type Listener } from '../adapter.js';
import { DiscordApi } from './api.js';
import {
  type Bot,
  buttonPress,
  chatMessageOf,
  clickOf,
  editOf,
  guild,
  type Message,
  message,
  snowflake,
  user,
} from './events.js';
import { gatewayOptions, stayConnected } from './gateway.js';

/** Tells Discord that a click has arrived, and changes nothing in the chat. */
const DEFERRED_UPDATE = 6;

export async function listen(settings: DiscordSettings, listener: Listener, signal: AbortSignal): Promise<void> {
  const over = new AbortController();
  const end = (reason: unknown): void => over.abort(reason);
  if (signal.aborted) return;
  signal.addEventListener('abort', end, { signal: over.signal });

  const api = new DiscordApi(settings, over.signal);
  let inbox: Inbox | undefined;
  try {
    const bot = { id: user.parse(await api.get('/users/@me')).id, roles: new Set<string>() };
    const options = await gatewayOptions(api, settings.token);
    inbox = new Inbox(listener, bot, over);
    const ready = (): void => {
      inbox?.catchUp((mark) => messagesAfter(api, mark, settings.allowFrom));
      listener.connected();
    };
    const dispatch = (type: string, data: unknown): void => {
      if (type === 'MESSAGE_CREATE') inbox?.add(data);
      if (type === 'MESSAGE_UPDATE') inbox?.addEdit(data);
      // A click must be answered in 3 s, so it does not queue behind messages.
      if (type === 'INTERACTION_CREATE') takeClick(api, listener, data).catch(end);
      if (type !== 'GUILD_CREATE') return;
      const role = guild.safeParse(data).data?.roles.find(({ tags }) => tags?.bot_id === bot.id);
      if (role) bot.roles.add(role.id);
    };
    await stayConnected(options, { ready, dispatch }, over.signal);
  } catch (error) {
    end(error);
  }
  await inbox?.idle;
  if (!signal.aborted) throw over.signal.reason;
}

async function takeClick(api: DiscordApi, listener: Listener, data: unknown): Promise<void> {
  const press = buttonPress.safeParse(data).data;
  const click = press && clickOf(press);
  if (!click) return;
  await listener.receive(click);
  const answer = { body: { type: DEFERRED_UPDATE }, auth: false };
  // The click is stored, so an answer that comes too late only leaves a notice on the user's screen.
  await api.post(`/interactions/${press.id}/${press.token}/callback`, answer).catch(() => {});
}

/** Hands messages over one at a time, and stops at the first failure, so that the bookmark never passes a lost one. */
class Inbox {
  idle: Promise<void> = Promise.resolve();
  readonly #listener: Listener;
  readonly #bot: Bot;
  readonly #over: AbortController;
  readonly #isNew: boolean;
  #mark: bigint;

  constructor(listener: Listener, bot: Bot, over: AbortController) {
    const saved = snowflake.safeParse(listener.bookmark).data;
    this.#listener = listener;
    this.#bot = bot;
    this.#over = over;
    this.#isNew = saved === undefined;
    this.#mark = BigInt(saved ?? idAt(Date.now()));
  }

  /** On the very first connection there is nothing to catch up on: what was written earlier was not for this service. */
  catchUp(missed: (mark: bigint) => AsyncIterable<Message>): void {
    this.#enqueue(async () => {
      let latest = this.#mark;
      for await (const written of this.#isNew ? [] : missed(this.#mark)) {
        this.#over.signal.throwIfAborted();
        await this.#handOver(written);
        if (BigInt(written.id) > latest) latest = BigInt(written.id);
      }
      // What came in meanwhile can be older than `latest`, and so goes first.
      this.#enqueue(async () => this.#advanceTo(latest));
    });
  }

  add(data: unknown): void {
    this.#enqueue(async () => {
      const written = message.parse(data);
      const id = BigInt(written.id);
      // Messages of different channels can overtake each other.
      if (id <= this.#mark) this.#listener.saveBookmark(String(id - 1n));
      await this.#handOver(written);
      this.#advanceTo(id);
    });
  }

  /** An edit has its message's old id, so it leaves the bookmark alone. */
  addEdit(data: unknown): void {
    const edit = editOf(data, this.#bot);
    if (edit) this.#enqueue(() => this.#listener.receive(edit));
  }

  async #handOver(written: Message): Promise<void> {
    const event = chatMessageOf(written, this.#bot);
    if (event) await this.#listener.receive(event);
  }

  #advanceTo(id: bigint): void {
    if (id > this.#mark) this.#mark = id;
    this.#listener.saveBookmark(String(this.#mark));
  }

  #enqueue(step: () => Promise<void>): void {
    this.idle = this.idle
      .then(() => (this.#over.signal.aborted ? undefined : step()))
      .catch((error: unknown) => this.#over.abort(error));
  }
}

const PAGE = 100;
const DISCORD_EPOCH_MS = Date.UTC(2015, 0, 1);

const channel = z.object({ id: snowflake, guild_id: snowflake.optional(), last_message_id: snowflake.nullish() });
type Channel = z.output<typeof channel>;
const guilds = z.array(z.object({ id: snowflake }));
const activeThreads = z.object({ threads: z.array(channel) });

/** The lowest id that a message written at this time can have. */
function idAt(timeMs: number): bigint {
  return BigInt(timeMs - DISCORD_EPOCH_MS) << 22n;
}

/** What was written while nobody listened, oldest first in each channel. */
async function* messagesAfter(api: DiscordApi, mark: bigint, userIds: string[]): AsyncGenerator<Message> {
  for await (const { id, guild_id, last_message_id } of channels(api, userIds)) {
    // A channel in a server says when it was last written in, which spares a request for each quiet one.
    if (guild_id && (last_message_id === null || (last_message_id && BigInt(last_message_id) <= mark))) continue;
    for (let after: string | undefined = String(mark); after !== undefined; ) {
      const found = await unlessClosed(api.get(`/channels/${id}/messages`, { after, limit: String(PAGE) }), []);
      const page: Message[] = z.array(message).parse(found);
      page.sort((a, b) => Number(BigInt(a.id) - BigInt(b.id)));
      // Unlike the gateway, history does not say which server a message is in.
      yield* page.map((written) => ({ ...written, guild_id }));
      after = page[PAGE - 1]?.id;
    }
  }
}

async function* channels(api: DiscordApi, userIds: string[]): AsyncGenerator<Channel> {
  // A bot cannot list its private chats, but it can ask for the one with a given user.
  for (const recipient_id of userIds) {
    const direct = await unlessClosed(api.post('/users/@me/channels', { body: { recipient_id } }), undefined);
    if (direct) yield channel.parse(direct);
  }
  for (const { id } of guilds.parse(await unlessClosed(api.get('/users/@me/guilds'), []))) {
    const listed = z.array(channel).parse(await unlessClosed(api.get(`/guilds/${id}/channels`), []));
    const { threads } = activeThreads.parse(
      await unlessClosed(api.get(`/guilds/${id}/threads/active`), { threads: [] }),
    );
    yield* [...listed, ...threads].map((found) => ({ ...found, guild_id: id }));
  }
}

/** A place that the bot may not read must not keep it from the others. */
function unlessClosed(request: Promise<unknown>, otherwise: unknown): Promise<unknown> {
  return request.catch((error: unknown) => {
    if (error instanceof ChannelError && error.permanent) return otherwise;
    throw error;
  });
}
