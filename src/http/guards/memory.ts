/** Keeps requests from exhausting memory, however many come at once. The process may hold a worker too. */
import { getHeapStatistics } from 'node:v8';
import type { Context, MiddlewareHandler } from 'hono';
import PQueue from 'p-queue';
import type { Caller, Env } from '../context.js';
import { ApiError } from '../errors.js';

/** While a body is decoded, parsed, masked and stored, it takes several times its size. */
const HEAP_PER_BYTE = 12;
/** Room for small requests beside one upload of the largest size. */
const SPARE_BYTES = 4 * 2 ** 20;
/** A socket's buffer takes this much at once, so it is not held. */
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

  /** Returns the way to give the room back, or undefined if there is none. What is larger than a share takes a share. */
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
  const queue = new PQueue({ concurrency });
  return (c, next) => queue.add(async () => (c.env.outgoing.destroyed ? c.body(null) : next()));
}
