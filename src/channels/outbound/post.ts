/** From something to say to the posts that carry it, and from those to the platform. */
import { createHash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import type { Attachment } from '../../contract/input.js';
import type { ChannelActivities, Edit, Post, Route } from '../../contract/relay.js';
import { asMarkdownText } from '../../policy/labels.js';
import { messageOf, oneLine } from '../../policy/text.js';
import { InputError } from '../../service/errors.js';
import type { Button } from '../adapter.js';
import type { Channel } from '../platforms.js';
import { splitMarkdown } from '../split.js';

/** More would flood a chat, and run into every platform's rate limit. */
const MOST_PIECES = 10;

export interface Saying {
  markdown: string;
  buttons?: Button[];
  file?: Attachment;
}

/** 24 hex digits. */
export function digest(...parts: (string | number)[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 24);
}

/** `occasion` names what is being answered, so that the keys are the same whenever this is done again. */
export async function postsOf(channel: Channel, { session }: Route, occasion: string, saying: Saying): Promise<Post[]> {
  const { buttons, file } = saying;
  const whole = channel.redact(saying.markdown);
  const pieces: string[] = [];
  for (const piece of splitMarkdown(whole, (text) => channel.adapter.fits(text))) {
    if (pieces.push(piece) > MOST_PIECES) break;
  }
  const contents: ({ markdown: string } | { file: Attachment })[] = pieces.map((markdown) => ({ markdown }));
  if (pieces.length > MOST_PIECES) {
    const ref = await channel.sessions.putData(session, Buffer.from(whole));
    contents.splice(1, Infinity, { file: { name: 'message.md', ref } }, { markdown: 'The whole text is in the file.' });
  }
  if (buttons?.length) Object.assign(contents.at(-1) ?? {}, { buttons });
  if (file) contents.push({ file });
  const keyAt = (index: number): string => digest(session, occasion, index);
  const deciding = contents.findIndex((content) => 'buttons' in content);
  return contents.map((content, index) => ({
    key: keyAt(index),
    ...(index < deciding && { shownFor: keyAt(deciding) }),
    ...content,
  }));
}

/** A platform that is up, and leaves this many sends unanswered, has most likely posted each of them. */
const MOST_UNANSWERED = 3;
/** An edit only tidies, and what comes after it waits. */
const EDIT_ATTEMPTS = 3;
const APOLOGY = 'Something could not be posted here.';

/** Hands one post to the platform, and decides when to give it up. Temporal makes each further attempt. */
export function poster(channel: Channel): ChannelActivities['post'] {
  const unanswered = new Map<string, number>();

  async function isHopeless(error: unknown, { key }: Post): Promise<boolean> {
    // By name, since an adapter of the user's may have another copy of the class.
    if (Object(error).name === 'ChannelError') return Object(error).permanent === true;
    const isUp = await channel.adapter.check().then(Boolean, () => false);
    if (isUp) unanswered.set(key, (unanswered.get(key) ?? 0) + 1);
    return (unanswered.get(key) ?? 0) >= MOST_UNANSWERED;
  }

  return async (route, post) => {
    const { session, chat } = route;
    const { key } = post;
    let reading = 'file' in post;
    let messageId: string | undefined;
    try {
      if ('file' in post) {
        const data = await buffer(await channel.sessions.data(session, post.file.ref));
        reading = false;
        await channel.adapter.sendFile(chat, { key, name: post.file.name, data });
      } else messageId = await channel.adapter.send(chat, post);
      unanswered.delete(key);
      return { messageId };
    } catch (error) {
      if (!(reading ? error instanceof InputError : await isHopeless(error, post))) throw error;
      unanswered.delete(key);
      const reason = oneLine(channel.redact(messageOf(error)), 300);
      channel.log.error({ session, reason }, 'A post was given up');
      if ('markdown' in post && post.markdown.startsWith(APOLOGY)) return {};
      const advice = post.shownFor ? '\n\nSo this request has no buttons. `/stop` ends the wait.' : '';
      return { instead: { key: digest(key), markdown: `${APOLOGY} ${asMarkdownText(reason)}${advice}` } };
    }
  };
}

export async function edit(channel: Channel, { chat, session }: Route, change: Edit, attempt: number): Promise<void> {
  try {
    await channel.adapter.edit(chat, change.messageId, change.markdown);
  } catch (error) {
    if (attempt < EDIT_ATTEMPTS && !Object(error).permanent) throw error;
    channel.log.warn({ session, reason: channel.redact(messageOf(error)) }, 'An edit was given up');
  }
}
