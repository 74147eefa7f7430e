/**
 * The writing end of a session's feed of live events.
 *
 * Invariant: an activity reports only once its events are published, so watchers never hear of a later step first.
 * - Death before a batch is published loses that batch. The retry emits again what matters, and live text is provisional.
 * - Death after it leaves the retry to publish the same events again. Those carry an id, by which readers skip the copy.
 */
import type { EventBody, FeedEvent } from '../../contract/events.js';
import { possibleSecretAtEnd, redactDeep } from '../../secrets/index.js';
import type { Services } from './services.js';

/** Soon enough to look live. */
const WATCHED_BATCH_MS = 60;
const UNWATCHED_BATCH_MS = 1000;

type LiveText = Extract<EventBody, { type: 'delta' | 'tool_output' }>;

/** One attempt's way into the session's feed: ordered, batched and free of secrets. */
export class Feed {
  #batch: FeedEvent[] = [];
  #text?: LiveText;
  #timer?: NodeJS.Timeout;
  #published: Promise<void> = Promise.resolve();

  constructor(
    private readonly services: Services,
    private readonly session: string,
  ) {}

  /** Give an `id` if another attempt could emit the same event. */
  emit(event: EventBody, id?: string): void {
    this.#queueText();
    this.services.telemetry.event(this.#queue(event, id));
    this.#schedule();
  }

  /** Joins pieces of live text into one event. */
  stream(piece: LiveText): void {
    if (this.#text && sourceOf(this.#text) !== sourceOf(piece)) this.#queueText();
    this.#text = { ...piece, text: (this.#text?.text ?? '') + piece.text };
    this.#schedule();
  }

  /** Publishes what is left. Throws if the store is away, so that the attempt is made again. */
  async close(): Promise<void> {
    clearTimeout(this.#timer);
    this.#queueText();
    await this.#published;
    if (this.#batch.length > 0) await this.services.store.publish(this.session, this.#batch.splice(0));
  }

  #queue(event: EventBody, id?: string): EventBody {
    const safe = redactDeep(event, this.services.redact);
    this.#batch.push({ ...safe, at: Date.now(), id });
    return safe;
  }

  /** With `midStream`, an end that could be the start of a secret waits for the next piece. */
  #queueText(midStream = false): void {
    if (!this.#text) return;
    const text = this.services.redact(this.#text.text);
    const ready = text.length - (midStream ? possibleSecretAtEnd(text, this.services.loaded.secrets) : 0);
    if (ready > 0) this.#queue({ ...this.#text, text: text.slice(0, ready) });
    this.#text = ready < text.length ? { ...this.#text, text: text.slice(ready) } : undefined;
  }

  /** Batches end at the same moments in all feeds, so that the store can write them together. */
  #schedule(): void {
    if (this.#timer) return;
    const period = this.services.store.isWatched(this.session) ? WATCHED_BATCH_MS : UNWATCHED_BATCH_MS;
    this.#timer = setTimeout(
      () => {
        this.#timer = undefined;
        this.#queueText(true);
        this.#published = this.#published.then(() => this.#publish());
      },
      period - (Date.now() % period),
    );
  }

  /** A store that is briefly away must not break a stream: the events wait for the next try. */
  async #publish(): Promise<void> {
    const batch = this.#batch.splice(0);
    if (batch.length === 0) return;
    await this.services.store.publish(this.session, batch).catch(() => {
      this.#batch = [...batch, ...this.#batch];
      // A quiet command may emit nothing more for a long time.
      this.#schedule();
    });
  }
}

function sourceOf(piece: LiveText): string {
  return piece.type === 'delta' ? piece.kind : piece.callId;
}
