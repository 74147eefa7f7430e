/** Signs of life during a turn: typing, and one message that is edited in place. A failure in either is passed over. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Edit, Reading, Route } from '../../contract/relay.js';
import { asMarkdownText, timeLabel } from '../../policy/labels.js';
import { messageOf, oneLine } from '../../policy/text.js';
import type { Item, View } from '../../view/index.js';
import type { Channel } from '../platforms.js';
import { digest } from './post.js';

const TICK_MS = 250;
/** A group takes about 20 messages a minute, edits included. A turn that is over sooner gets no progress message. */
const UPDATE_MS = 4000;
const SHOWN_CALLS = 3;

export class ProgressMessage {
  /** The last thing that the model said on the way. */
  remark = '';
  #activity: string[] = [];
  #shown = '';
  #nextTyping = 0;
  #nextUpdate = Date.now() + UPDATE_MS;

  /** It keeps `reading.progressId`. */
  constructor(
    private readonly channel: Channel,
    private readonly route: Route,
    private readonly reading: Reading,
  ) {}

  note(view: View, items: Item[]): void {
    for (const item of items) {
      if (item.kind === 'remark') this.remark = item.text;
      if (item.kind === 'call_start') this.#activity = view.calls.slice(-SHOWN_CALLS).map(({ label }) => label);
      if (item.kind === 'waiting') this.#activity = [`Waiting until ${timeLabel(item.until)}`];
    }
  }

  /** Runs until `signal` aborts, or until it has posted the message, whose id must then be recorded. */
  async show(signal: AbortSignal): Promise<void> {
    const { progressId } = this.reading;
    while (await sleep(TICK_MS, true, { signal }).catch(() => false)) {
      if (this.reading.unattended) continue;
      if (this.reading.busy && Date.now() >= this.#nextTyping) {
        this.#nextTyping = Date.now() + UPDATE_MS;
        this.channel.adapter.typing?.(this.route.chat).catch((error: unknown) => this.#holdOff(error));
      }
      if (Date.now() >= this.#nextUpdate) await this.#update().catch((error: unknown) => this.#holdOff(error));
      if (this.reading.progressId !== progressId) return;
    }
  }

  /** The message's last edit. Call it once `show` has returned. */
  finish(markdown: string): Edit[] {
    const { progressId } = this.reading;
    this.reading.progressId = undefined;
    return progressId === undefined ? [] : [{ messageId: progressId, markdown }];
  }

  async #update(): Promise<void> {
    const lines = ['Working…', oneLine(this.remark, 200), ...this.#activity].filter(Boolean);
    const markdown = lines.map((line) => asMarkdownText(this.channel.redact(line))).join('\n');
    if (this.#activity.length === 0 || markdown === this.#shown) return;
    this.#nextUpdate = Date.now() + UPDATE_MS;
    const { adapter } = this.channel;
    const { chat, session } = this.route;
    const { progressId } = this.reading;
    if (progressId !== undefined) await adapter.edit(chat, progressId, markdown);
    else {
      const key = digest(session, 'progress', this.reading.cursor);
      // If no answer comes the message may be there all the same, so this is tried only once.
      this.#nextUpdate = Infinity;
      this.reading.progressId = await adapter.send(chat, { key, markdown });
    }
    this.#shown = markdown;
  }

  #holdOff(error: unknown): void {
    this.channel.log.debug({ session: this.route.session, reason: messageOf(error) }, 'Progress was not shown');
    const { permanent, retryAfterMs = 0 } = Object(error);
    this.#nextTyping = Math.max(this.#nextTyping, Date.now() + retryAfterMs);
    this.#nextUpdate = permanent ? Infinity : Math.max(this.#nextUpdate, Date.now() + retryAfterMs);
  }
}
