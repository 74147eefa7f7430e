/** Hands messages over one at a time, and stops at the first failure, so that the bookmark never passes a lost one. */
import type { Listener } from '../adapter.js';
import { chatMessageOf, type Message, message, snowflake } from './events.js';
import { idAt } from './history.js';

export class Inbox {
  idle: Promise<void> = Promise.resolve();
  readonly #listener: Listener;
  readonly #botId: string;
  readonly #over: AbortController;
  readonly #isNew: boolean;
  #mark: bigint;

  constructor(listener: Listener, botId: string, over: AbortController) {
    const saved = snowflake.safeParse(listener.bookmark).data;
    this.#listener = listener;
    this.#botId = botId;
    this.#over = over;
    this.#isNew = saved === undefined;
    this.#mark = BigInt(saved ?? idAt(Date.now()));
  }

  /** On the very first connection there is nothing to catch up on: what was written earlier was not for this service. */
  catchUp(missed: (mark: bigint) => AsyncIterable<Message>): void {
    this.#enqueue(async () => {
      let latest = this.#mark;
      for await (const written of this.#isNew ? [] : missed(this.#mark)) {
        this.#over.signal.throwIfAborted();
        await this.#handOver(written);
        if (BigInt(written.id) > latest) latest = BigInt(written.id);
      }
      // What came in meanwhile can be older than `latest`, and so goes first.
      this.#enqueue(async () => this.#advanceTo(latest));
    });
  }

  add(data: unknown): void {
    this.#enqueue(async () => {
      const written = message.parse(data);
      const id = BigInt(written.id);
      // Messages of different channels can overtake each other.
      if (id <= this.#mark) this.#listener.saveBookmark(String(id - 1n));
      await this.#handOver(written);
      this.#advanceTo(id);
    });
  }

  async #handOver(written: Message): Promise<void> {
    const event = chatMessageOf(written, this.#botId);
    if (event) await this.#listener.receive(event);
  }

  #advanceTo(id: bigint): void {
    if (id > this.#mark) this.#mark = id;
    this.#listener.saveBookmark(String(this.#mark));
  }

  #enqueue(step: () => Promise<void>): void {
    this.idle = this.idle
      .then(() => (this.#over.signal.aborted ? undefined : step()))
      .catch((error: unknown) => this.#over.abort(error));
  }
}
