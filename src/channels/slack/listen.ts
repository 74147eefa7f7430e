/** Listening to Slack. A channel's messages are taken in order, and the first failure ends it all, so none is passed over. */
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import type { SlackSettings } from '../../config/channels.js';
import type { Listener } from '../adapter.js';
import { identity, type WebApi } from './api.js';
import { chatMessageOf, clickIn, type Message, messageIn, threadOf } from './events.js';
import { Bookmark, History } from './history.js';
import { Connection, type Envelope } from './socket.js';

/** Slack wants its acknowledgement in 3 s, which these two leave time for. */
const HISTORY_PATIENCE_MS = 1500;
const NAME_PATIENCE_MS = 1000;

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
  const history = new History(api, over.signal);
  /** By channel: the reading of its history, and the last live message that is being taken. */
  const catchingUp = new Map<string, Promise<void>>();
  const taking = new Map<string, Promise<void>>();
  let botId = '';
  let isCaughtUp = false;

  async function handOver(written: Message): Promise<void> {
    over.signal.throwIfAborted();
    let event = chatMessageOf(written, botId);
    if (!event || bookmark.has(written)) return;
    const isAllowed = settings.allowFrom.includes(event.sender.id);
    if (isAllowed && threadOf(written)) event = chatMessageOf(written, botId, await history.before(written));
    if (!event || (event.group && !event.addressed)) return;
    if (isAllowed && event.group) event.sender.name = await nameOf(event.sender.id);
    // History and a live event can bring the same message at the same time.
    if (!bookmark.has(written)) await listener.receive(event);
    bookmark.add(written);
  }

  function catchUp(channel: string): Promise<void> {
    const read = async (): Promise<void> => {
      for (const written of await history.written(channel, bookmark.after)) await handOver(written);
    };
    const reading = catchingUp.get(channel) ?? read().catch(end);
    catchingUp.set(channel, reading);
    return reading;
  }

  /** A live message follows what was missed in its own channel, if that can be read in time. It waits for no other. */
  async function take({ body, ack }: Envelope): Promise<void> {
    const written = messageIn(body);
    if (!written) return ack();
    const { channel, user } = written;
    const waits = !isCaughtUp && settings.allowFrom.includes(user ?? '');
    const missed = waits && Promise.race([catchUp(channel), sleep(HISTORY_PATIENCE_MS, undefined, { ref: false })]);
    const taken = Promise.all([missed, taking.get(channel)]).then(async () => {
      await handOver(written);
      if (isCaughtUp) bookmark.advanceTo(written);
      await ack();
    });
    taking.set(channel, taken.catch(end));
  }

  connection.on('slack_event', (envelope: Envelope) => {
    const click = clickIn(envelope.body);
    // A click is not repeated, so it does not queue behind messages.
    (click ? listener.receive(click).then(envelope.ack) : take(envelope)).catch(end);
  });

  // History is read once the connection is open, so that nothing falls between the two. It is read on the very first
  // connection too, so that a missing scope shows at once.
  try {
    botId = identity.parse(await api.call('auth.test', {}, over.signal)).user_id;
    await Promise.race([connection.open(), ended]);
    over.signal.throwIfAborted();
    bookmark.save();
    listener.connected();
    for await (const channel of history.channels(settings.allowFrom)) await catchUp(channel);
    await Promise.all(catchingUp.values());
    isCaughtUp = !over.signal.aborted;
    bookmark.save();
  } catch (error) {
    end(error);
  }

  await ended;
  await Promise.all([...catchingUp.values(), ...taking.values()]);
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
