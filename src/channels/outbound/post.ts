/** Handing one post to the platform, and deciding when to give it up. Temporal makes each further attempt. */
import { buffer } from 'node:stream/consumers';
import { InputError } from '../../client/errors.js';
import type { ChannelActivities, Edit, Post, Route } from '../../contract/relay.js';
import { asMarkdownText } from '../../policy/labels.js';
import { messageOf, oneLine } from '../../policy/text.js';
import type { Channel } from '../channel.js';
import { digest } from './pieces.js';

/** A platform that is up, and leaves this many sends unanswered, has most likely posted each of them. */
const MOST_UNANSWERED = 3;
/** An edit only tidies, and what comes after it waits. */
const EDIT_ATTEMPTS = 3;
const APOLOGY = 'Something could not be posted here.';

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
      return { instead: { key: digest(key), markdown: `${APOLOGY} ${asMarkdownText(reason)}` } };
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
