/** What was written while nobody listened. Discord's ids grow with time across all channels, so one id marks the place. */
import { z } from 'zod';
import { ChannelError } from '../adapter.js';
import type { DiscordApi } from './api.js';
import { type Message, message, snowflake } from './events.js';

const PAGE = 100;
const DISCORD_EPOCH_MS = Date.UTC(2015, 0, 1);

const channel = z.object({ id: snowflake, guild_id: snowflake.optional(), last_message_id: snowflake.nullish() });
type Channel = z.output<typeof channel>;
const guilds = z.array(z.object({ id: snowflake }));
const activeThreads = z.object({ threads: z.array(channel) });

/** The lowest id that a message written at this time can have. */
export function idAt(timeMs: number): bigint {
  return BigInt(timeMs - DISCORD_EPOCH_MS) << 22n;
}

/** Oldest first in each channel. */
export async function* messagesAfter(api: DiscordApi, mark: bigint, userIds: string[]): AsyncGenerator<Message> {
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
