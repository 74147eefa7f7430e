/** Listening to Slack. Messages are taken one at a time, and the first failure ends it all, so that none is passed over. */
import { z } from 'zod';
import type { SlackSettings } from '../../config/channels.js';
import type { Listener } from '../adapter.js';
import { identity, type WebApi } from './api.js';
import { chatMessageOf, clickIn, type Message, messageIn } from './events.js';
import { Bookmark, History } from './history.js';
import { Connection, type Envelope } from './socket.js';

/** Slack wants its acknowledgement in 3 s. */
const NAME_PATIENCE_MS = 2000;

const member = z.object({ user: z.object({ name: z.string(), real_name: z.string().optional() }) });

export async function listen(
  api: WebApi,
  settings: SlackSettings,
  listener: Listener,
  signal: AbortSignal,
): Promise<void> {
  if (signal.aborted) return;
  const over = new AbortController();
  const end = (reason: unknown): void => over.abort(reason);
  const ended = new Promise((resolve) => over.signal.addEventListener('abort', resolve));
  signal.addEventListener('abort', end, { signal: over.signal });

  const bookmark = new Bookmark(listener);
  const connection = new Connection(settings, over);
  const nameOf = names(api);
  let botId = '';
  let idle = Promise.resolve();

  function inTurn(step: () => Promise<void>): void {
    idle = idle.then(() => (over.signal.aborted ? undefined : step())).catch(end);
  }

  async function handOver(written: Message): Promise<void> {
    const event = chatMessageOf(written, botId);
    if (!event || (event.group && !event.addressed) || bookmark.has(written)) return;
    if (event.group && settings.allowFrom.includes(event.sender.id)) event.sender.name = await nameOf(event.sender.id);
    await listener.receive(event);
    bookmark.add(written);
  }

  async function take({ body, ack }: Envelope): Promise<void> {
    const written = messageIn(body);
    if (written) {
      await handOver(written);
      bookmark.advanceTo(written);
    }
    await ack();
  }

  connection.on('slack_event', (envelope: Envelope) => {
    const click = clickIn(envelope.body);
    // A click is not repeated, so it does not queue behind messages.
    if (click) listener.receive(click).then(envelope.ack).catch(end);
    else inTurn(() => take(envelope));
  });

  // History is read once the connection is open, so that nothing falls between the two. It is read on the very first
  // connection too, so that a missing scope shows at once.
  inTurn(async () => {
    botId = identity.parse(await api.call('auth.test', {}, over.signal)).user_id;
    await Promise.race([connection.open(), ended]);
    over.signal.throwIfAborted();
    bookmark.save();
    listener.connected();
    for await (const written of new History(api, over.signal).messages(bookmark.after, settings.allowFrom)) {
      over.signal.throwIfAborted();
      await handOver(written);
    }
  });

  await ended;
  await idle;
  // A silent peer is slow to let go, which the next connection need not wait for.
  void connection.disconnect();
  if (!signal.aborted) throw over.signal.reason;
}

/** An event gives only an id. The name is for display, so a message does without one that cannot be had. */
function names(api: WebApi): (userId: string) => Promise<string | undefined> {
  const known = new Map<string, string>();
  return async (user) => {
    if (known.has(user)) return known.get(user);
    const answer = await api.call('users.info', { user }, AbortSignal.timeout(NAME_PATIENCE_MS)).catch(() => undefined);
    const found = member.safeParse(answer).data?.user;
    if (found) known.set(user, found.real_name || found.name);
    return known.get(user);
  };
}
