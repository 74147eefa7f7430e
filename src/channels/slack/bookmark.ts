/** How far Slack has been read: a time before which all is stored, and the later messages that are stored too. */
import { z } from 'zod';
import type { Listener } from '../adapter.js';
import type { Message } from './events.js';

/** An event can come this long after later ones, since Slack repeats it after one minute and after five more. */
const LAG_SECONDS = 600;
/** One that is forgotten is only handed over again. */
const MOST_REMEMBERED = 500;

const keyOf = ({ ts, channel }: Message): string => `${ts}/${channel}`;

export class Bookmark {
  /** In seconds. It begins at the very first connection: what was written earlier was not for this service. */
  after: number;
  #stored: string[];

  constructor(private readonly listener: Listener) {
    const [after, ...stored] = listener.bookmark?.split(' ') ?? [];
    this.after = z.coerce.number().positive().safeParse(after).data ?? Math.floor(Date.now() / 1000);
    this.#stored = stored;
  }

  has(message: Message): boolean {
    return this.#stored.includes(keyOf(message));
  }

  add(message: Message): void {
    this.#stored = [...this.#stored, keyOf(message)].slice(-MOST_REMEMBERED);
    this.save();
  }

  /** Only for a live event, and once all that came before it is stored. */
  advanceTo({ ts }: Message): void {
    const after = Number.parseInt(ts, 10) - LAG_SECONDS;
    if (after <= this.after) return;
    this.after = after;
    this.#stored = this.#stored.filter((key) => Number.parseFloat(key) > after);
    this.save();
  }

  save(): void {
    this.listener.saveBookmark([this.after, ...this.#stored].join(' '));
  }
}
