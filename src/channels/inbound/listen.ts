/** Deciding who is heard, and storing what they send with their chat's relay. */
import { askTemporal } from '../../client/availability.js';
import { redactDeep } from '../../host/secrets.js';
import { sessionOfChat, toRelay } from '../../policy/chat-names.js';
import type { ChatMessage, Click, Listener } from '../adapter.js';
import type { Channel } from '../platforms.js';

export async function listen(
  channel: Channel,
  connection: { failures: number; bookmark: string | undefined },
  signal: AbortSignal,
): Promise<never> {
  const listener: Listener = {
    receive: (event) => receive(channel, event),
    connected: () => channel.log.info('The channel is listening'),
    bookmark: connection.bookmark,
    saveBookmark(bookmark) {
      connection.bookmark = bookmark;
    },
  };
  // To connect is not enough: a platform may accept every connection and drop it at once.
  const settled = setTimeout(() => Object.assign(connection, { failures: 0 }), 60_000);
  await channel.adapter.listen(listener, signal).finally(() => clearTimeout(settled));
  throw new Error('The connection has ended.');
}

async function receive(channel: Channel, event: ChatMessage | Click): Promise<void> {
  const { name, allowFrom, temporal, taskQueue, heartbeatSeconds } = channel;
  if (event.kind === 'message' && event.group && !event.addressed) return;
  const session = sessionOfChat(name, event.chat);
  if (!allowFrom.includes(event.sender.id)) {
    channel.log.warn({ user: event.sender.id, session }, `Ignored a ${event.kind}: its sender is not in allowFrom`);
    return;
  }
  const route = { channel: name, heartbeatSeconds, chat: event.chat, session };
  const arrival = redactDeep(event, (text) => channel.redact(text).toWellFormed());
  await askTemporal(temporal, () => temporal.workflow.signalWithStart(...toRelay(taskQueue, route, arrival)));
}
