/** What the workflows of chats and the activities in `channels` agree on. */
import { defineSignal } from '@temporalio/workflow';
import type { Button, Chat, ChatMessage, Click } from './chats.js';
import type { Attachment, SessionInput } from './input.js';

export const RELAY_WORKFLOW = 'chatRelay';
export const CONNECTION_WORKFLOW = 'channelConnection';

/** The channel whose activities a workflow calls. */
export interface Line {
  channel: string;
  heartbeatSeconds: number;
}

export interface Route extends Line {
  chat: Chat;
  session: string;
}

export interface ScheduledPrompt {
  kind: 'scheduled';
  id: string;
  text: string;
  input: Omit<SessionInput, 'prompt'>;
}

export type Arrival = ChatMessage | Click | ScheduledPrompt;
export const arrivalSignal = defineSignal<[Arrival]>('arrival');

/** One message for the platform. A file is in the session's store. */
export type Post = { key: string } & ({ markdown: string; buttons?: Button[] } | { file: Attachment });

/** How far a session's events have been turned into posts, and what must be remembered of those before. */
export interface Reading {
  cursor: string;
  /** The platform's id for the progress message of the present turn. */
  progressId?: string;
  /** The session is at work, and not waiting. */
  busy?: boolean;
  /** Only a schedule has spoken in this turn, so nobody is waiting for a sign of life. */
  unattended?: boolean;
  /** A question may be waiting for a reply. */
  asked?: boolean;
}

/** They run in `perdure serve`, which has the platform's credentials, on a queue for each channel. */
export interface ChannelActivities {
  /** Never returns. */
  listen(line: Line): Promise<void>;
  endOfEvents(route: Route): Promise<string>;
  /** The id of the question that this message answers, if it does. */
  questionFor(route: Route, message: ChatMessage): Promise<string | undefined>;
  /** `stirred` says that the session got something, and so may have something to say. */
  passOn(route: Route, arrival: Arrival, questionId?: string): Promise<{ posts: Post[]; stirred: boolean }>;
  /** Returns when there is something to post or to remember, or the session's workflow has closed and all is read. */
  watch(route: Route, reading: Reading): Promise<{ posts: Post[]; reading: Reading; closed: boolean }>;
  /** Returns what to post in its place, if the platform will never take it. */
  post(route: Route, post: Post): Promise<Post[]>;
}
