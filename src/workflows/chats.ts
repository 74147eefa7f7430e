/**
 * The durable side of the chat channels. Their activities run in `perdure serve`, and are tried until they succeed, so
 * an outage of that process or of a platform only delays them.
 */
import {
  ActivityFailure,
  type ActivityOptions,
  CancellationScope,
  condition,
  continueAsNew,
  proxyActivities,
  setHandler,
  TimeoutFailure,
  workflowInfo,
} from '@temporalio/workflow';
import {
  type Arrival,
  arrivalSignal,
  type ChannelActivities,
  type ConnectionLine,
  type Edit,
  type Line,
  type Post,
  REST_MS,
  type Reading,
  type Route,
  wakeSignal,
} from '../contract/relay.js';
import { channelQueue } from '../policy/chat-names.js';
import { REMEMBERED_MESSAGE_IDS } from '../policy/inbox.js';
import { asSummary } from '../policy/labels.js';

/** Longer than any platform goes on redelivering. */
const IDLE_TIMEOUT = '25 hours';
/** Frozen. */
export const ROLLOVER_EVENTS = 500;
/** A channel that no process runs for this long counts as removed. Its bookmark goes with its workflow. */
const ABANDONED_AFTER_MS = 30 * 86_400_000;

interface Relay {
  inbox: Arrival[];
  outbox: (Post | Edit)[];
  /** The messages whose buttons are still there, each with the payload of its first. */
  withButtons: (Edit & { payload: string })[];
  seen: string[];
  /** Set from just before the session gets a message, until its workflow has closed and all its events are read. */
  reading?: Reading;
  /** How often the session has been given something, and how many of those have been followed to their end. */
  stirs: number;
  followed: number;
}

/** Temporal gives the one activity to one process at a time, and to another when that dies. So a bot has one listener. */
export async function channelConnection(line: ConnectionLine, abandonedAfterMs = ABANDONED_AFTER_MS): Promise<void> {
  try {
    await activitiesOf(line, `Listen to ${line.channel}`, { scheduleToStartTimeout: abandonedAfterMs }).listen(line);
  } catch (error) {
    const cause = error instanceof ActivityFailure && error.cause;
    if (!(cause instanceof TimeoutFailure && cause.timeoutType === 'SCHEDULE_TO_START')) throw error;
  }
}

/** Carries one chat's messages to its session, and what the session says back, each way in order. */
export async function chatRelay(route: Route, carried?: Relay): Promise<void> {
  const relay: Relay = carried ?? { inbox: [], outbox: [], withButtons: [], seen: [], stirs: 0, followed: 0 };
  setHandler(arrivalSignal, (arrival) => {
    const id = `${arrival.kind} ${arrival.id}`;
    if (relay.seen.includes(id)) return;
    relay.seen = [...relay.seen, id].slice(-REMEMBERED_MESSAGE_IDS);
    relay.inbox.push(arrival);
  });
  const loops = [takeIn, follow, deliver].map((loop) => loop(route, relay));
  await Promise.race([...loops, untilIdle(route, relay)]);
}

async function takeIn(route: Route, relay: Relay): Promise<never> {
  for (;;) {
    await condition(() => relay.inbox.length > 0);
    const arrival = relay.inbox[0] as Arrival;
    const activities = activitiesOf(route, labelOf(arrival));
    // What the session said while nobody here had asked, to the command line for instance, is not for the chat.
    if (relay.followed === relay.stirs) relay.reading = { cursor: await activities.endOfEvents(route) };
    // Settled in a step of its own, so that a retry cannot take a reply for an answer first and a message afterwards.
    const mayAnswer = arrival.kind === 'message' && relay.reading?.prompts?.length;
    const waiting = mayAnswer ? await activities.waitingFor(route, arrival) : {};
    const { posts, stirred } = await activities.passOn(route, arrival, waiting);
    relay.outbox.push(...posts);
    if (stirred) relay.stirs++;
    relay.inbox.shift();
  }
}

async function follow(route: Route, relay: Relay): Promise<never> {
  for (;;) {
    // While the platform is down, what is still to be said waits in the session's events and not in this history.
    await condition(() => relay.followed < relay.stirs && relay.outbox.length === 0);
    const { stirs } = relay;
    const activities = activitiesOf(route, 'Wait for something to post');
    const { posts, reading, closed, quietAt } = await activities.watch(route, relay.reading as Reading);
    const isOpen = ({ payload }: { payload: string }): boolean =>
      reading.prompts?.some((prompt) => prompt.payload === payload) ?? false;
    relay.outbox.push(...posts, ...relay.withButtons.filter((message) => !isOpen(message)));
    relay.withButtons = relay.withButtons.filter(isOpen);
    relay.reading = reading;
    if (closed) relay.followed = stirs;
    if (quietAt !== undefined) await rest(route, quietAt, () => relay.stirs !== stirs);
  }
}

/**
 * Temporal Cloud bills heartbeats, so a waiting session is followed by an activity that sends none. Temporal cannot then
 * tell that its process has died, so the rest also ends when the chat stirs the session, and when a process says so.
 */
async function rest(route: Route, cursor: string, isStirred: () => boolean): Promise<void> {
  let woken = false;
  setHandler(wakeSignal, () => {
    woken = true;
  });
  const limits = { heartbeatTimeout: undefined, startToCloseTimeout: REST_MS + 60_000 };
  const activities = activitiesOf(route, 'Rest while the session waits', limits);
  const scope = new CancellationScope();
  const awaitNews = async (): Promise<void> => {
    while (!(await activities.rest(route, cursor)));
  };
  await scope.run(() => Promise.race([awaitNews(), condition(() => woken || isStirred())]));
  scope.cancel();
}

async function deliver(route: Route, relay: Relay): Promise<never> {
  for (;;) {
    await condition(() => relay.outbox.length > 0);
    const next = relay.outbox[0] as Post | Edit;
    const activities = activitiesOf(route, 'file' in next ? next.file.name : next.markdown);
    if ('messageId' in next) {
      await activities.edit(route, next);
      relay.outbox.shift();
      continue;
    }
    const { messageId, instead } = await activities.post(route, next);
    if (messageId !== undefined && 'markdown' in next && next.buttons?.[0]) {
      relay.withButtons.push({ messageId, markdown: next.markdown, payload: next.buttons[0].payload });
    }
    // Nobody may approve what they could not see.
    const deciding = instead && relay.outbox.find((post) => 'key' in post && post.key === next.shownFor);
    if (deciding && 'buttons' in deciding) deciding.buttons = undefined;
    relay.outbox.splice(0, 1, ...(instead ? [instead] : []));
  }
}

async function untilIdle(route: Route, relay: Relay): Promise<void> {
  const isEmpty = (): boolean => relay.inbox.length + relay.outbox.length === 0;
  const isIdle = (): boolean => isEmpty() && relay.followed === relay.stirs;
  // A `watch` that is under way is dropped. It has posted nothing, and the next run begins it again.
  const isRolloverDue = (): boolean => isEmpty() && workflowInfo().historyLength > ROLLOVER_EVENTS;
  do {
    await condition(() => isIdle() || isRolloverDue());
    if (isRolloverDue()) await continueAsNew<typeof chatRelay>(route, relay);
  } while ((await condition(() => !isIdle(), IDLE_TIMEOUT)) || !isIdle());
}

function labelOf(arrival: Arrival): string {
  if (arrival.kind === 'scheduled') return `Schedule: ${arrival.text}`;
  return `${arrival.sender.id}: ${arrival.kind === 'click' ? 'a button' : arrival.text || 'a file'}`;
}

/** `label` is what the Temporal UI shows. */
function activitiesOf({ channel, heartbeatSeconds }: Line, label: string, more?: ActivityOptions): ChannelActivities {
  return proxyActivities<ChannelActivities>({
    summary: asSummary(label),
    taskQueue: channelQueue(workflowInfo().taskQueue, channel),
    startToCloseTimeout: '3650 days',
    heartbeatTimeout: heartbeatSeconds * 1000,
    // This is the pause after a crash. An attempt that fails names its own.
    retry: { initialInterval: 200, backoffCoefficient: 1 },
    ...more,
  });
}
