/** Handing one post to the platform, and deciding when to give it up. Temporal makes each further attempt. */
import { buffer } from 'node:stream/consumers';
import { InputError } from '../../client/errors.js';
import type { Post, Route } from '../../contract/relay.js';
import { asMarkdownText } from '../../policy/labels.js';
import { messageOf, oneLine } from '../../policy/text.js';
import type { Channel } from '../channel.js';
import { digest } from './pieces.js';

/** A platform that is up, and leaves this many sends unanswered, has most likely posted each of them. */
const MOST_UNANSWERED = 3;
const APOLOGY = 'Something could not be posted here.';

export function poster(channel: Channel): (route: Route, post: Post) => Promise<Post[]> {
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
    try {
      if ('file' in post) {
        const data = await buffer(await channel.sessions.data(session, post.file.ref));
        reading = false;
        await channel.adapter.sendFile(chat, { key, name: post.file.name, data });
      } else await channel.adapter.send(chat, post);
      unanswered.delete(key);
      return [];
    } catch (error) {
      if (!(reading ? error instanceof InputError : await isHopeless(error, post))) throw error;
      unanswered.delete(key);
      const reason = oneLine(channel.redact(messageOf(error)), 300);
      channel.log.error({ session, reason }, 'A post was given up');
      if ('markdown' in post && post.markdown.startsWith(APOLOGY)) return [];
      return [{ key: digest(key), markdown: `${APOLOGY} ${asMarkdownText(reason)}` }];
    }
  };
}
