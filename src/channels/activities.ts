/** A channel's activities. Each fails in a way that is safe to record, and says when to retry. */
import { ApplicationFailure, Context } from '@temporalio/activity';
import type { ChannelActivities } from '../contract/relay.js';
import { clip, messageOf } from '../policy/text.js';
import { listen, startConnection, wakeRelays } from './inbound/listen.js';
import { passOn, waitingFor } from './inbound/pass-on.js';
import { edit, poster } from './outbound/post.js';
import { rester, watch } from './outbound/watch.js';
import type { Channel } from './platforms.js';

/** Shares of the heartbeat timeout. By default that is a heartbeat in 30 s for `listen`, and in 4 s for the others. */
const HEARTBEAT_SHARE = { listening: 0.75, working: 0.4 };
/** A connection that keeps failing must not wake every chat each time. */
const WAKE_PAUSE_MS = 600_000;
const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 60_000;

export function channelActivities(channel: Channel): ChannelActivities {
  const post = poster(channel);
  const rest = rester(channel);
  // `listen` is one activity for years, so its pauses go by the failures since it last connected.
  const connection = { failures: 0, bookmark: undefined as string | undefined };
  let wokenAt = 0;
  let nextAttempt = 1;
  return {
    listen: (line) => {
      const context = Context.current();
      connection.bookmark = context.info.heartbeatDetails ?? line.bookmark;
      // Another process had the attempt before this one, and may have died.
      const isTakeover = context.info.attempt !== nextAttempt;
      nextAttempt = context.info.attempt + 1;
      const pace = { failures: () => ++connection.failures, details: () => connection.bookmark };
      const work = async (signal: AbortSignal): Promise<void> => {
        if (await startConnection(channel, { ...line, bookmark: connection.bookmark })) return;
        if (isTakeover && Date.now() - wokenAt > WAKE_PAUSE_MS) {
          wokenAt = Date.now();
          void wakeRelays(channel);
        }
        await listen(channel, connection, signal, () => context.heartbeat(connection.bookmark));
      };
      return attempt(channel, work, pace);
    },
    endOfEvents: (route) => attempt(channel, () => channel.sessions.endOfEvents(route.session)),
    waitingFor: (route, message) => attempt(channel, () => waitingFor(channel, route, message)),
    passOn: (route, arrival, waiting) => attempt(channel, () => passOn(channel, route, arrival, waiting)),
    watch: (route, reading) => attempt(channel, (signal) => watch(channel, route, reading, signal)),
    rest: (route, cursor) => attempt(channel, (signal) => rest(route, cursor, signal)),
    post: (route, what) => attempt(channel, () => post(route, what)),
    edit: (route, what) => attempt(channel, () => edit(channel, route, what, Context.current().info.attempt)),
  };
}

async function attempt<T>(
  { redact }: Channel,
  work: (signal: AbortSignal) => Promise<T>,
  pace?: { failures(): number; details(): unknown },
): Promise<T> {
  const context = Context.current();
  const timeoutMs = context.info.heartbeatTimeoutMs;
  const beat = (): void => context.heartbeat(pace?.details());
  const heartbeat = timeoutMs
    ? setInterval(beat, timeoutMs * HEARTBEAT_SHARE[pace ? 'listening' : 'working'])
    : undefined;
  try {
    return await work(context.cancellationSignal);
  } catch (error) {
    if (pace) beat();
    if (context.cancellationSignal.aborted) {
      throw ApplicationFailure.create({ message: 'This process let go.', type: 'WorkerStopped', category: 'BENIGN' });
    }
    const failures = pace?.failures() ?? context.info.attempt;
    const backoff = Math.min(FIRST_PAUSE_MS * 2 ** (failures - 1), LONGEST_PAUSE_MS);
    // No cause goes along, since an SDK's nested error can hold the token.
    throw ApplicationFailure.create({
      message: clip(redact(messageOf(error)), 2000),
      type: 'ChannelError',
      nextRetryDelay: Math.ceil(Object(error).retryAfterMs || backoff),
    });
  } finally {
    clearInterval(heartbeat);
  }
}
