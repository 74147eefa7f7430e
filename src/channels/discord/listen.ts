/** Listening to Discord, which takes no acknowledgement and repeats nothing. The bookmark is the last id that was stored. */
import { WebSocketShardEvents } from '@discordjs/ws';
import type { DiscordSettings } from '../../config/channels.js';
import type { Listener } from '../adapter.js';
import { DiscordApi } from './api.js';
import { buttonPress, clickOf, user } from './events.js';
import { Connection, gatewayOptions } from './gateway.js';
import { messagesAfter } from './history.js';
import { Inbox } from './inbox.js';

/** Tells Discord that a click has arrived, and changes nothing in the chat. */
const DEFERRED_UPDATE = 6;

export async function listen(settings: DiscordSettings, listener: Listener, signal: AbortSignal): Promise<void> {
  const over = new AbortController();
  const end = (reason: unknown): void => over.abort(reason);
  const ended = new Promise((resolve) => over.signal.addEventListener('abort', resolve));
  if (signal.aborted) return;
  signal.addEventListener('abort', end, { signal: over.signal });

  const api = new DiscordApi(settings, over.signal);
  let connection: Connection | undefined;
  try {
    const bot = user.parse(await api.get('/users/@me'));
    connection = new Connection(await gatewayOptions(api, settings.token), end);
    const inbox = new Inbox(listener, bot.id, over);
    connection.on(WebSocketShardEvents.Ready, () => {
      inbox.catchUp((mark) => messagesAfter(api, mark, settings.allowFrom));
      listener.connected();
    });
    connection.on(WebSocketShardEvents.Dispatch, ({ t: type, d: data }) => {
      if (type === 'MESSAGE_CREATE') inbox.add(data);
      // A click must be answered in 3 s, so it does not queue behind messages.
      if (type === 'INTERACTION_CREATE') takeClick(api, listener, data).catch(end);
    });
    connection.connect().catch(end);
    await ended;
    await inbox.idle;
  } catch (error) {
    end(error);
  }
  // A silent peer takes half a minute to let go, which the next connection need not wait for.
  connection?.close().catch(() => {});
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
