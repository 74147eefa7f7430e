/**
 * What a chat platform must provide. An adapter only translates. Who is let in, which session a message goes to, how an
 * answer is split and when a call is tried again are all decided by the core, so an adapter switches off its SDK's retries
 * and gives each request a time limit.
 *
 * Several processes may hold an adapter for one bot. Only one listens at a time, but any may be asked to send or download,
 * so those methods cannot rely on `listen` having run.
 */
import type { Button, Chat, ChatMessage, Click, RemoteFile, Sender } from '../contract/chats.js';

export type { Button, Chat, ChatMessage, Click, RemoteFile, Sender };

export interface ChannelAdapter {
  /** Asks the platform whose credentials these are, and returns the bot's name. */
  check(): Promise<string>;

  /**
   * Hands over what arrives until `signal` aborts, and then resolves. It rejects if the connection is lost or goes silent,
   * and is then called again after a pause. What bots write, this one included, is not handed over, and nor are the
   * platform's notices. Every other message is: an edit, or one of an unknown kind, with `unreadable` set.
   */
  listen(listener: Listener, signal: AbortSignal): Promise<void>;

  /** Called only for a sender who is let in, perhaps much later. A login page in place of the file is an error. */
  download(file: RemoteFile): Promise<Uint8Array>;

  /** Whether this Markdown, once rendered, fits in one message that has buttons. It must hold for an edit too. */
  fits(markdown: string): boolean;

  /**
   * Posts one message, and returns its id. It renders the Markdown so that nobody is pinged, and falls back to plain text
   * if the platform refuses the markup.
   */
  send(chat: Chat, message: OutgoingMessage): Promise<string>;

  /** Replaces the text of a message that `send` posted, under the same rules, and removes its buttons. */
  edit(chat: Chat, messageId: string, markdown: string): Promise<void>;

  sendFile(chat: Chat, file: OutgoingFile): Promise<void>;

  /** Shows for some seconds that the bot is at work. Left out where the platform has no such sign. */
  typing?(chat: Chat): Promise<void>;
}

/**
 * `receive` resolves once the event is stored, which takes milliseconds and needs no worker. Acknowledge the event only
 * then, and not at all if it rejects. Hand over a chat's events in order. A repeat does no harm.
 */
export interface Listener {
  receive(event: ChatMessage | Click): Promise<void>;
  /** Call it once events can arrive. */
  connected(): void;
  /**
   * For a platform that does not redeliver: a note of up to 100 KB on how far the adapter has read, from which the next
   * `listen`, in any process, catches up. After a crash it may be half a minute old.
   */
  bookmark: string | undefined;
  saveBookmark(bookmark: string): void;
}

export interface OutgoingMessage {
  /** The same on every attempt, in 24 hex digits. Pass it as the platform's idempotency key, where there is one. */
  key: string;
  markdown: string;
  /** At most 8. */
  buttons?: Button[];
}

export interface OutgoingFile {
  key: string;
  name: string;
  data: Uint8Array;
}

/** `settings` is the channel's section of the config. This makes no request. */
export type CreateAdapter<Settings> = (settings: Settings) => ChannelAdapter | Promise<ChannelAdapter>;

/** The `unreadable` of a message that is of no kind that its adapter knows. */
export function unknownKind(kind: string): string {
  return `This kind of message (${kind}) is not supported. Send it as text or as a file.`;
}

/** An edit is refused, since the session may have acted on the first text. `time` tells a message's edits apart. */
export function refusedEdit(message: ChatMessage, time: string | number): ChatMessage {
  return { ...message, id: `${message.id} ${time}`, unreadable: 'Edits are not passed on. Send a new message.' };
}

/** A server or its proxy turned the request away. After a 504 it may have been carried out. */
export const TURNED_AWAY = [429, 500, 502, 503];

/**
 * The platform has answered, and did not do what was asked. Any other error means that nobody knows whether it did.
 * The core masks the config's secrets in the message of either, and drops the cause.
 */
export class ChannelError extends Error {
  override name = 'ChannelError';
  /** This request can never succeed: the chat is gone, or the file too large. A bad token is not so, as it can be mended. */
  readonly permanent: boolean;
  /** How long the platform asked to be left alone. */
  readonly retryAfterMs: number | undefined;

  constructor(
    message: string,
    { permanent = false, retryAfterMs }: { permanent?: boolean; retryAfterMs?: number } = {},
  ) {
    super(message);
    this.permanent = permanent;
    this.retryAfterMs = retryAfterMs;
  }
}
