/** Limits on memory, open streams and the rate of requests, so that no caller starves the others or a worker here. */
import { getHeapStatistics } from 'node:v8';
import type { HttpBindings } from '@hono/node-server';
import type { Context, MiddlewareHandler } from 'hono';
import { grouped } from '../../policy/text.js';
import { FairQueue } from '../../service/caller.js';
import type { Caller, Env } from '../context.js';
import { ApiError } from '../errors.js';

/** While a body is decoded, parsed, masked and stored, it takes several times its size. */
const HEAP_PER_BYTE = 12;
/** Room for small requests beside one upload of the largest size. */
const SPARE_BYTES = 4 * 2 ** 20;
/** An answer this small goes straight to the socket's buffer, so the budget does not count it. */
export const SMALL_BYTES = 32 * 1024;
/** A reader that takes none of a large answer for this long is cut off. */
const STALL_MS = 60_000;

/** The bytes of bodies and answers that are in memory. No one token can take all the room. */
export class MemoryBudget {
  readonly #total: number;
  readonly #share: number;
  readonly #heldBy = new Map<Caller, number>();
  #held = 0;

  constructor(uploadBytes: number) {
    this.#total = Math.max(getHeapStatistics().heap_size_limit / HEAP_PER_BYTE, uploadBytes + 2 * SPARE_BYTES);
    this.#share = Math.max(this.#total / 2, uploadBytes + SPARE_BYTES);
  }

  /** Reserves bytes and returns their release, or undefined if they do not fit. More than a share counts as a share. */
  take(caller: Caller, wanted: number): (() => void) | undefined {
    const bytes = Math.min(wanted, this.#share - SPARE_BYTES / 2);
    const add = (change: number): void => {
      this.#held += change;
      this.#heldBy.set(caller, (this.#heldBy.get(caller) ?? 0) + change);
    };
    if (this.#held + bytes > this.#total || (this.#heldBy.get(caller) ?? 0) + bytes > this.#share) return undefined;
    add(bytes);
    return () => add(-bytes);
  }

  /** Takes room until the response has been sent. */
  holdForResponse({ env: { outgoing }, var: { caller } }: Context<Env>, bytes: number): void {
    if (outgoing.destroyed) return;
    const release = this.take(caller, bytes);
    if (!release) throw busy();
    outgoing.setTimeout(STALL_MS, () => outgoing.destroy()).once('close', release);
  }
}

export function busy(): ApiError {
  return new ApiError('busy', 'The server has no memory to spare for this request just now. Try again.');
}

/** A large answer counts until its reader has taken it. Only a read can be refused once it has been carried out. */
export function limitAnswers(memory: MemoryBudget): MiddlewareHandler<Env> {
  return async (c, next) => {
    await next();
    if (c.req.method !== 'GET' || !c.res.headers.get('Content-Type')?.startsWith('application/json')) return;
    const body = await c.res.arrayBuffer();
    c.res = new Response(body, c.res);
    if (body.byteLength > SMALL_BYTES) memory.holdForResponse(c, body.byteLength);
  };
}

/** For a route whose answer has no known size until it is built. Further requests wait, holding nothing. */
export function atMostAtOnce(concurrency: number): MiddlewareHandler<Env> {
  const queue = new FairQueue(concurrency);
  return (c, next) => queue.run(c.var.caller.name, async () => (c.env.outgoing.destroyed ? c.body(null) : next()));
}

type Outgoing = HttpBindings['outgoing'];

/** The responses that stay open for as long as their readers like: event streams, and waits for a result. */
export class OpenStreams {
  readonly #open = new Set<Outgoing>();

  constructor(private readonly most: number) {}

  /** Counts the response as open until it closes, which aborts the signal. */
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

const MINUTE_MS = 60_000;

/** A bucket for each token, which holds a minute's requests and fills evenly. One caller cannot use up another's. */
export function limitRate(perMinute: number): MiddlewareHandler<Env> {
  const buckets = new Map<Caller, { left: number; at: number }>();
  return (c, next) => {
    const now = performance.now();
    const { left: before, at } = buckets.get(c.var.caller) ?? { left: perMinute, at: now };
    const left = Math.min(perMinute, before + ((now - at) / MINUTE_MS) * perMinute);
    if (left < 1) {
      const retryAfterSeconds = Math.ceil(((1 - left) / perMinute) * 60);
      const message = `A token may make ${grouped(perMinute)} requests a minute (serve.limits.requestsPerMinute).`;
      throw new ApiError('rate_limited', message, { retryAfterSeconds });
    }
    buckets.set(c.var.caller, { left: left - 1, at: now });
    return next();
  };
}
