import type { HttpBindings } from '@hono/node-server';
import { grouped } from '../../policy/text.js';
import { ApiError } from '../errors.js';

type Outgoing = HttpBindings['outgoing'];

/** The responses that stay open for as long as their readers like: event streams, and waits for a result. */
export class OpenStreams {
  readonly #open = new Set<Outgoing>();

  constructor(private readonly most: number) {}

  hold(response: Outgoing): AbortSignal {
    // The reader may have left while the request was on its way here, and then no `close` is to come.
    if (response.destroyed) return AbortSignal.abort();
    if (this.#open.size >= this.most) {
      const message = `This server holds at most ${grouped(this.most)} streams open (serve.limits.openStreams).`;
      throw new ApiError('too_many_streams', message);
    }
    const closed = new AbortController();
    this.#open.add(response);
    response.once('close', () => {
      this.#open.delete(response);
      closed.abort();
    });
    return closed.signal;
  }

  cutAll(): void {
    for (const response of this.#open) response.destroy();
  }
}
