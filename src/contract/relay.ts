/** What the workflows of chats and the activities in `channels` agree on. */
import { defineSignal } from '@temporalio/workflow';
import type { Button, Chat, ChatMessage, Click } from './chats.js';
import type { Attachment, SessionInput } from './input.js';

export const RELAY_WORKFLOW = 'chatRelay';
export const CONNECTION_WORKFLOW = 'channelConnection';
/** How long one `rest` lasts. Its process's death wakes the relay sooner, so this only covers a task that was lost. */
export const REST_MS = 6 * 3_600_000;

/** The channel whose activities a workflow calls. */
export interface Line {
  channel: string;
  heartbeatSeconds: number;
}

export interface ConnectionLine extends Line {
  /** The last one of the workflow that this one replaces. */
  bookmark?: string;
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
/** A process may have died, and with it the relay's `rest`. */
export const wakeSignal = defineSignal('wake');

/** One message for the platform. A file is in the session's store. */
export type Post = {
  key: string;
  /** The key of a later post, whose buttons decide on what this one shows. */
  shownFor?: string;
} & ({ markdown: string; buttons?: Button[] } | { file: Attachment });

/** A new text for a message that was posted, which also takes its buttons away. */
export interface Edit {
  messageId: string;
  markdown: string;
}

/** An approval or a question that has been put to the chat. */
export interface OpenPrompt {
  kind: 'approval' | 'question';
  id: string;
  session: string;
  /** That of its first button, by which its message is known. */
  payload?: string;
}

/** How far a session's events have been turned into posts, and what must be remembered of those before. */
export interface Reading {
  cursor: string;
  /** The platform's id for the progress message of the present turn. */
  progressId?: string;
  /** The session is at work, and not waiting. */
  busy?: boolean;
  /** Only a schedule has spoken in this turn, so nobody is waiting for a sign of life. */
  unattended?: boolean;
  prompts?: OpenPrompt[];
  /** The chat has been told that the session could not open, which is also why its workflow closes. */
  notOpened?: boolean;
}

/** What the session waits for as a message arrives. */
export interface Waiting {
  /** The question that the message answers. */
  questionId?: string;
  /** It will not read the message before one of its prompts is answered. */
  blocked?: boolean;
}

export interface WatchReport {
  posts: (Post | Edit)[];
  reading: Reading;
  /** The session's workflow has closed, and all its events are read. */
  closed: boolean;
  /** The session is waiting, and has no event after this cursor. */
  quietAt?: string;
}

/** They run in `perdure serve`, which has the platform's credentials, on a queue for each channel. */
export interface ChannelActivities {
  /** Never returns. */
  listen(line: ConnectionLine): Promise<void>;
  endOfEvents(route: Route): Promise<string>;
  waitingFor(route: Route, message: ChatMessage): Promise<Waiting>;
  /** `stirred` says that the session got something, and so may have something to say. */
  passOn(route: Route, arrival: Arrival, waiting: Waiting): Promise<{ posts: Post[]; stirred: boolean }>;
  /** Returns when there is something to post or to remember, or the session has closed or is waiting. */
  watch(route: Route, reading: Reading): Promise<WatchReport>;
  /** True once the session has an event after `cursor`, or has closed. False after `REST_MS`. It sends no heartbeat. */
  rest(route: Route, cursor: string): Promise<boolean>;
  /** `instead` is what to post in its place, if the platform will never take it. */
  post(route: Route, post: Post): Promise<{ messageId?: string; instead?: Post }>;
  /** It only tidies, so it soon gives up. */
  edit(route: Route, edit: Edit): Promise<void>;
}
