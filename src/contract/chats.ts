/** What passes between a chat platform and a session. All of it is plain JSON, since it is kept in workflow history. */

/** A conversation on a platform. Each has a session of its own. */
export interface Chat {
  id: string;
  /** The thread or topic, where the platform does not give it a chat id of its own. */
  thread?: string;
}

export interface Sender {
  /** The platform's stable id, which `allowFrom` lists. */
  id: string;
  /** For display only. */
  name?: string;
}

/** A file that is still on the platform. */
export interface RemoteFile {
  /** All that the adapter needs to fetch it later. It must hold no credential. */
  ref: string;
  name?: string;
  /** Such as `audio/ogg`. */
  mediaType?: string;
  bytes?: number;
}

export interface ChatMessage {
  kind: 'message';
  /** The platform's id: unique in the chat, and the same when the message is delivered again. */
  id: string;
  chat: Chat;
  sender: Sender;
  /** Plain text or Markdown, without the mention of the bot, so that a command begins with its slash. May be empty. */
  text: string;
  files: RemoteFile[];
  /** Others can write in this chat too. */
  group: boolean;
  /** It mentions the bot or replies to it. This counts only in a group. */
  addressed: boolean;
  /** `text` holds somebody else's message, after the label `[forwarded]`. Such a message answers no question. */
  forwarded?: boolean;
  /** The message that it replies to. */
  quoted?: { text: string; files?: RemoteFile[] };
  /** Why its content cannot be had, as a sentence. The sender is told this, and the session gets nothing. */
  unreadable?: string;
}

export interface Button {
  /** Plain text, of at most 40 characters. */
  label: string;
  /** At most 32 ASCII characters, which come back in the click. */
  payload: string;
}

export interface Click {
  kind: 'click';
  /** Differs for each click, and is the same when the click is delivered again. */
  id: string;
  /** As in the `send` that posted the button. */
  chat: Chat;
  sender: Sender;
  payload: string;
}
