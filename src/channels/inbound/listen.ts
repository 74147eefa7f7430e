/** A channel's connection: deciding who is heard, and storing what they send with their chat's relay. */
import { WorkflowNotFoundError } from '@temporalio/client';
import { CONNECTION_WORKFLOW, type ConnectionLine, RELAY_WORKFLOW, wakeSignal } from '../../contract/relay.js';
import { channelQueue, sessionOfChat, toRelay } from '../../policy/chat-names.js';
import { messageOf } from '../../policy/text.js';
import { redactDeep } from '../../secrets/index.js';
import { askTemporal } from '../../service/availability.js';
import { activityPollers } from '../../system/pollers.js';
import type { ChatMessage, Click, Listener } from '../adapter.js';
import type { Channel } from '../platforms.js';

/** A connection heartbeats for as long as the bot exists, and each heartbeat may be billed, so it is given longer. */
const CONNECTION_PATIENCE = 4;

/**
 * Starts the connection's workflow, unless it runs. A `running` one whose heartbeat timeout is too short, as it is after
 * a change of the config or an upgrade, is replaced by one that has its bookmark. Says whether a start was asked for.
 */
export async function startConnection(channel: Channel, running?: ConnectionLine): Promise<boolean> {
  const { name, temporal, taskQueue } = channel;
  const heartbeatSeconds = channel.heartbeatSeconds * CONNECTION_PATIENCE;
  if (running && running.heartbeatSeconds >= heartbeatSeconds) return false;
  await temporal.workflow.start(CONNECTION_WORKFLOW, {
    workflowId: channelQueue(taskQueue, name),
    taskQueue,
    args: [{ channel: name, heartbeatSeconds, bookmark: running?.bookmark }],
    workflowIdConflictPolicy: running ? 'TERMINATE_EXISTING' : 'USE_EXISTING',
  });
  return true;
}

/**
 * Returns a check, to be made every minute. It wakes the relays when a rest may have been lost: at first, after Temporal
 * was out of reach, and when a process has gone from the queue's pollers, as one does five minutes after its death.
 */
export function lostRestCheck(channel: Channel): () => Promise<void> {
  let known: string[] | undefined;
  return async () => {
    const before = known;
    known = undefined;
    const present = await activityPollers(channel.temporal, channelQueue(channel.taskQueue, channel.name));
    if (before?.every((identity) => present.includes(identity)) || (await wakeRelays(channel))) known = present;
  };
}

/** Has each resting relay of the channel look again, and says whether that went well. */
export async function wakeRelays({ name, temporal, taskQueue, log }: Channel): Promise<boolean> {
  const prefix = `${taskQueue}.${sessionOfChat(name, { id: '' })}`;
  const query = `WorkflowType = '${RELAY_WORKFLOW}' AND ExecutionStatus = 'Running'`;
  try {
    for await (const { workflowId } of temporal.workflow.list({ query })) {
      if (!workflowId.startsWith(prefix)) continue;
      await temporal.workflow.getHandle(workflowId).signal(wakeSignal).catch(unlessClosed);
    }
    return true;
  } catch (error) {
    log.warn({ reason: messageOf(error) }, 'Waiting chats could not be woken, so their news may come late');
    return false;
  }
}

function unlessClosed(error: unknown): void {
  if (!(error instanceof WorkflowNotFoundError)) throw error;
}

/** `recordBookmark` is for the very first bookmark, without which a crash would leave nothing to catch up from. */
export async function listen(
  channel: Channel,
  connection: { failures: number; bookmark: string | undefined },
  signal: AbortSignal,
  recordBookmark?: () => void,
): Promise<never> {
  const listener: Listener = {
    receive: (event) => receive(channel, event),
    connected: () => channel.log.info('The channel is listening'),
    bookmark: connection.bookmark,
    saveBookmark(bookmark) {
      const isFirst = connection.bookmark === undefined;
      connection.bookmark = bookmark;
      if (isFirst) recordBookmark?.();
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
