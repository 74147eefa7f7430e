/** From something to say, to the posts that carry it. */
import { createHash } from 'node:crypto';
import type { Attachment } from '../../contract/input.js';
import type { Post, Route } from '../../contract/relay.js';
import type { Button } from '../adapter.js';
import type { Channel } from '../channel.js';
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
  return contents.map((content, index) => ({ key: digest(session, occasion, index), ...content }));
}
