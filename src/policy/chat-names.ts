/** The names that tie a chat to its session, its relay and its channel's queue. */
import type { Chat } from '../contract/chats.js';
import { type Arrival, arrivalSignal, RELAY_WORKFLOW, type Route } from '../contract/relay.js';

const CHAT_SESSION = /^chat@([a-z][a-z\d-]*):([^:]+)(?::([^:]+))?$/;

const escaped = (part: string): string => part.replaceAll('%', '%25').replaceAll(':', '%3A');
const unescaped = (part: string): string => part.replaceAll('%3A', ':').replaceAll('%25', '%');

/** Such as `chat@telegram:42`, or `chat@telegram:-1001234:7` for a topic. */
export function sessionOfChat(channel: string, { id, thread }: Chat): string {
  return `chat@${[channel, id, ...(thread === undefined ? [] : [thread])].map(escaped).join(':')}`;
}

/** A subagent's id begins with its parent's, so ask this only of a session that has no parent. */
export function chatOfSession(session: string): { channel: string; chat: Chat } | undefined {
  const [, channel, id, thread] = CHAT_SESSION.exec(session) ?? [];
  if (channel === undefined || id === undefined) return undefined;
  return { channel, chat: { id: unescaped(id), ...(thread !== undefined && { thread: unescaped(thread) }) } };
}

export function channelQueue(taskQueue: string, channel: string): string {
  return `${taskQueue}.channel.${channel}`;
}

export function noChannel(taskQueue: string, channel: string): string {
  return `No "perdure serve" on the queue ${taskQueue} runs the channel ${channel}, so the schedule's message waits for one.`;
}

/** The arguments of the `signalWithStart` that leaves something with a chat's relay. */
export function toRelay(taskQueue: string, route: Route, arrival: Arrival) {
  const options = {
    workflowId: `${taskQueue}.${route.session}`,
    taskQueue,
    args: [route],
    signal: arrivalSignal,
    signalArgs: [arrival] as [Arrival],
    // Short, since a task that a killed worker held is not handed out again before this is over.
    workflowTaskTimeout: 3000,
  };
  return [RELAY_WORKFLOW, options] as const;
}
