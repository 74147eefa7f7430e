/**
 * Reading a session's events until there is something to post. It posts nothing itself but signs of life, so an attempt
 * that dies is simply made again from the same cursor.
 */
import { text as readText } from 'node:stream/consumers';
import type { SessionEvent } from '../../contract/events.js';
import { type Post, REST_MS, type Reading, type Route, type WatchReport } from '../../contract/relay.js';
import { failedToOpen, type TurnEnd } from '../../contract/result.js';
import { asMarkdownText } from '../../policy/labels.js';
import { InputError } from '../../service/errors.js';
import type { Service } from '../../service/index.js';
import { withAnySignal } from '../../system/signals.js';
import { EMPTY_VIEW, fold, type Item, settles } from '../../view/index.js';
import { buttonsFor } from '../buttons.js';
import type { Channel } from '../platforms.js';
import { postsOf, type Saying } from './post.js';
import { ProgressMessage } from './progress.js';
import { answerText, approvalText, endTexts, noticeText, questionText, SCHEDULED } from './wording.js';

/** A session that has had no event for this long counts as waiting. `idle` leaves time to show what it waits for. */
const QUIET_MS = { asking: 3000, idle: 5000, busy: 300_000 };

/** Why the events are no longer followed. */
type Cause = { closed: true; problem?: string } | { closed: false; error?: unknown; quiet?: boolean };

export async function watch(channel: Channel, route: Route, from: Reading, signal: AbortSignal): Promise<WatchReport> {
  const reading = { ...from };
  const progress = new ProgressMessage(channel, route, reading);
  const over = new AbortController();
  const stop = (cause: Cause): void => over.abort(cause);
  let quiet: NodeJS.Timeout | undefined;
  const mayRest = (may: boolean): void => {
    clearTimeout(quiet);
    const { busy, prompts = [] } = reading;
    // While a prompt is open, `busy` may only mean that another one was answered.
    const state = prompts.length > 0 ? 'asking' : busy ? 'busy' : 'idle';
    if (may) quiet = setTimeout(stop, QUIET_MS[state], { closed: false, quiet: true });
  };

  const { posts, settled, end } = await withAnySignal([signal, over.signal], async (follow) => {
    channel.sessions.untilClosed(route.session, follow).then(
      (problem) => stop({ closed: true, problem }),
      (error: unknown) => stop({ closed: false, error }),
    );
    const showing = progress.show(follow).then(() => stop({ closed: false }));
    try {
      return await read(channel, route, reading, progress, follow, mayRest);
    } finally {
      clearTimeout(quiet);
      stop({ closed: false });
      await showing;
    }
  });
  signal.throwIfAborted();
  const tidying = end ? progress.finish(`Worked for ${end.steps} ${end.steps === 1 ? 'step' : 'steps'}.`) : [];
  if (settled) return { posts: [...posts, ...tidying], reading, closed: false };

  const cause: Cause = over.signal.reason;
  if (!cause.closed) {
    if (cause.error) throw cause.error;
    // Only the progress message is new. The next attempt reads the same events, and so knows what it should show.
    const quietAt = cause.quiet ? reading.cursor : undefined;
    return { posts: [], reading: { ...from, progressId: reading.progressId }, closed: false, quietAt };
  }
  if (cause.problem && !reading.notOpened) {
    const markdown = `The session has ended. ${asMarkdownText(cause.problem)}`;
    posts.push(...(await postsOf(channel, route, `closed ${Date.now()}`, { markdown })));
  }
  return {
    posts: [...posts, ...progress.finish('No longer working.')],
    reading: { cursor: reading.cursor },
    closed: true,
  };
}

/** A rest that its relay has left hears no cancellation, having no heartbeat. So a chat's next rest ends its last. */
export function rester({ sessions }: Channel): (route: Route, cursor: string, signal: AbortSignal) => Promise<boolean> {
  const resting = new Map<string, AbortController>();
  return async ({ session }, cursor, signal) => {
    const over = new AbortController();
    resting.get(session)?.abort();
    resting.set(session, over);
    const limit = setTimeout(() => over.abort(), REST_MS);
    return withAnySignal([signal, over.signal], async (follow) => {
      try {
        await untilNews(sessions, session, cursor, follow);
        return true;
      } catch (error) {
        if (over.signal.aborted) return false;
        throw error;
      } finally {
        clearTimeout(limit);
        over.abort();
        if (resting.get(session) === over) resting.delete(session);
      }
    });
  };
}

async function untilNews(sessions: Service, session: string, cursor: string, follow: AbortSignal): Promise<unknown> {
  const closing = sessions.untilClosed(session, follow);
  const nextEvent = async (): Promise<unknown> => {
    const events = await sessions.feed(session, { cursor, follow, patient: true }).catch(unlessGone);
    for await (const event of events ?? []) return event;
    return closing;
  };
  return Promise.race([closing, nextEvent()]);
}

/**
 * `settled` says that it stopped by choice, at a point from which a reader that knows nothing can go on. `mayRest` is
 * told whether it now only waits for an event, with no post in hand.
 */
async function read(
  channel: Channel,
  route: Route,
  reading: Reading,
  progress: ProgressMessage,
  follow: AbortSignal,
  mayRest: (may: boolean) => void,
): Promise<{ posts: Post[]; settled: boolean; end?: TurnEnd }> {
  const { session } = route;
  const posts: Post[] = [];
  let view = EMPTY_VIEW;
  const events = await channel.sessions
    .feed(session, { cursor: reading.cursor, follow, patient: true })
    .catch(unlessGone);
  mayRest(true);
  if (!events && !follow.aborted) await new Promise((over) => follow.addEventListener('abort', over));
  for await (const event of events ?? []) {
    mayRest(false);
    const folded = fold(view, event, session);
    view = folded.view;
    progress.note(view, folded.items);
    const hasSettledPrompt = advance(reading, event, session);

    const sayings: Saying[] = [
      event.type === 'sent' ? { markdown: event.text, file: event.file } : { markdown: noticeText(event) },
    ];
    for (const item of folded.items) {
      sayings.push(...(await sayingsFor(channel, route, item, event, progress)));
      if (item.kind !== 'approval' && item.kind !== 'question') continue;
      const open = { kind: item.kind, id: item.id, session: item.session, payload: buttonsFor(item)[0]?.payload };
      reading.prompts = [...(reading.prompts ?? []), open];
    }
    for (const [index, saying] of sayings.entries())
      posts.push(...(await postsOf(channel, route, `${event.cursor} ${event.at} ${index}`, saying)));

    if (event.type === 'turn_end') return { posts, settled: true, end: event.end };
    // What becomes of a reply shows only in a later event, so the reader keeps hold of it, unless a person is needed.
    const needsPerson = event.type === 'sent' || view.prompts.length > 0;
    if ((posts.length > 0 || hasSettledPrompt) && (view.reply === undefined || needsPerson))
      return { posts, settled: true };
    mayRest(posts.length === 0);
  }
  return { posts, settled: false };
}

/** Says whether the event settles a prompt, whose buttons can then go. */
function advance(reading: Reading, event: SessionEvent, session: string): boolean {
  const { type } = event;
  const { prompts = [] } = reading;
  reading.cursor = event.cursor;
  reading.notOpened = type === 'turn_end' ? failedToOpen(event.end) : reading.notOpened && type !== 'user';
  if (type === 'user') reading.unattended = event.messageId.startsWith(SCHEDULED);
  if (['user', 'request', 'approval_answered'].includes(type)) reading.busy = true;
  if (['turn_end', 'waiting', 'approval_requested', 'question_asked'].includes(type)) reading.busy = false;
  reading.prompts = prompts.filter((prompt) => !settles(event, session, prompt));
  return reading.prompts.length < prompts.length;
}

async function sayingsFor(
  { sessions }: Channel,
  { session }: Route,
  item: Item,
  event: SessionEvent,
  progress: ProgressMessage,
): Promise<Saying[]> {
  switch (item.kind) {
    case 'remark':
      // It would have been the answer, had no other message come just then.
      return event.type === 'user' ? [{ markdown: answerText(item.text) }] : [];
    case 'turn_end': {
      const { textRef, outcome } = item.end;
      const rest = textRef && outcome !== 'failed' && (await sessions.data(session, textRef).catch(unlessGone));
      return endTexts(rest ? { ...item.end, text: await readText(rest) } : item.end).map((markdown) => ({ markdown }));
    }
    case 'question':
      return [{ markdown: `${progress.remark}\n\n${questionText(item.questions)}`.trim(), buttons: buttonsFor(item) }];
    case 'approval': {
      const call = await sessions.pendingCall(session, item.id).catch(unlessGone);
      return call ? [{ markdown: approvalText(item, call.input), buttons: buttonsFor(item) }] : [];
    }
    default:
      return [];
  }
}

/** The session was deleted, or the call is no longer pending. */
function unlessGone(error: unknown): undefined {
  if (error instanceof InputError) return undefined;
  throw error;
}
