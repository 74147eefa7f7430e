/** A session's events, as Server-Sent Events. */
import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import type { SessionEvent } from '../../contract/events.js';
import { event } from '../../contract/reports.js';
import { messageOf } from '../../policy/text.js';
import type { App } from '../context.js';
import { busy, SMALL_BYTES } from '../guards/limits.js';
import { flag, sessionParams } from '../schemas/requests.js';
import { ERRORS, needs, type Services } from './describe.js';

const KEEP_ALIVE_MS = 15_000;

const events = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/events',
  operationId: 'streamEvents',
  summary: "Follow a session's events, through all its turns",
  ...needs('read'),
  request: {
    params: sessionParams,
    headers: z.object({ 'last-event-id': z.string().optional().describe('Resumes after it. It beats `cursor`.') }),
    query: z.strictObject({
      cursor: z.string().optional().describe('Begins after it. Default: at the beginning.'),
      follow: flag.default('true').describe('With `false`, the stream ends after the events so far.'),
    }),
  },
  responses: {
    200: {
      description: 'Each `data` is one event as JSON, and each `id` is its cursor.',
      content: { 'text/event-stream': { schema: event } },
    },
    ...ERRORS,
  },
});

export function addEventRoutes(app: App, { streams, memory, log, keepAliveMs = KEEP_ALIVE_MS }: Services): void {
  app.openapi(events, async (c) => {
    const { id } = c.req.valid('param');
    const query = c.req.valid('query');
    const cursor = c.req.valid('header')['last-event-id'] || query.cursor;
    const closed = streams.hold(c.env.outgoing);
    const source = await c.var.service.feed(id, { cursor, follow: query.follow === 'true' ? closed : undefined });
    const frames = framesOf(source, closed, (bytes) => memory.take(c.var.caller, bytes));
    const body = eventStream(frames, closed, keepAliveMs, (error) => {
      log.warn({ session: id }, `An event stream broke off: ${messageOf(error)}`);
      // An orderly end would tell the reader that there are no more events.
      c.env.outgoing.destroy();
    });
    // The second header keeps nginx from holding events back.
    return c.body(body, 200, { 'Content-Type': 'text/event-stream', 'X-Accel-Buffering': 'no' });
  });
}

/** An event is read from the store only when the socket has room, so a slow reader's backlog stays in the store. */
function eventStream(
  source: AsyncGenerator<Uint8Array>,
  closed: AbortSignal,
  keepAliveMs: number,
  onFailure: (error: unknown) => void,
): ReadableStream<Uint8Array> {
  let keepAlive: NodeJS.Timeout | undefined;
  const stop = (): void => clearInterval(keepAlive);
  return new ReadableStream<Uint8Array>(
    {
      start(stream) {
        if (closed.aborted) return stream.close();
        // The headers leave with the first bytes, which a quiet session would not bring.
        stream.enqueue(Buffer.from('retry: 1000\n\n'));
        keepAlive = setInterval(() => {
          if (stream.desiredSize === 0) stream.enqueue(Buffer.from(': keep-alive\n\n'));
        }, keepAliveMs);
        closed.addEventListener('abort', stop);
      },
      async pull(stream) {
        const next = await source.next().catch(onFailure);
        if (!next || closed.aborted) return;
        if (!next.done) return stream.enqueue(next.value);
        stop();
        stream.close();
      },
      cancel: stop,
    },
    { highWaterMark: 0 },
  );
}

/** A large frame counts in the memory budget until the next is asked for. Without room the stream breaks off, to be resumed. */
async function* framesOf(
  events: AsyncIterable<SessionEvent>,
  closed: AbortSignal,
  takeRoom: (bytes: number) => (() => void) | undefined,
): AsyncGenerator<Uint8Array> {
  const held: (() => void)[] = [];
  const release = (): void => held.pop()?.();
  closed.addEventListener('abort', release);
  for await (const event of events) {
    if (closed.aborted) return;
    // It has no `event` line, so that `onmessage` hears every type.
    const frame = Buffer.from(`id: ${event.cursor}\ndata: ${JSON.stringify(event)}\n\n`);
    if (frame.length > SMALL_BYTES) {
      const room = takeRoom(frame.length);
      if (!room) throw busy();
      held.push(room);
    }
    yield frame;
    release();
  }
}
