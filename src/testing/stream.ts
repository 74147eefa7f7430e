import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorBody } from './errors.js';
import type { Generated, Output } from './generate.js';
import { isLowSurrogate } from './prompt.js';
import type { StreamOptions } from './script.js';
import type { Tool } from './wire.js';

/** Large enough that a reply of megabytes takes few events. */
const MAX_CHUNK_CHARACTERS = 65_536;
const PING_INTERVAL_MS = 50;
/** A client discards what it has not read when its connection breaks, so it is given time to read. */
const DROP_DELAY_MS = 50;

interface StreamEvent {
  type: string;
  [field: string]: unknown;
}

/** Sends a reply as server-sent events. Resolves when there is no more to send, or the client has gone. */
export async function streamReply(
  response: ServerResponse,
  reply: Generated,
  options: StreamOptions,
  tools: Tool[],
): Promise<void> {
  const all = eventsOf(reply, options.chunk);
  const events = all.slice(0, eventsBeforeFault(all, options));
  const frames = events.map(frame);
  response.writeHead(200, { 'content-type': 'text/event-stream; charset=utf-8', 'cache-control': 'no-cache' });
  for (const [index, text] of (options.delayMs || options.bufferMs ? frames : [frames.join('')]).entries()) {
    if (index > 0 && options.delayMs) await pause(options.delayMs);
    if (response.destroyed) return;
    response.write(text);
    if (options.bufferMs && opensBufferedCall(events[index], tools)) await pingFor(options.bufferMs, response);
  }

  switch (options.fault) {
    case 'hang':
      return;
    case 'pings':
      return pingFor(Infinity, response, options.delayMs || PING_INTERVAL_MS);
    case 'drop':
      await pause(DROP_DELAY_MS);
      response.destroy();
      return;
    case 'overloaded':
      response.end(frame(errorBody({ status: 529 })));
      return;
    default:
      response.end();
  }
}

function opensBufferedCall(event: StreamEvent | undefined, tools: Tool[]): boolean {
  const block = event?.content_block as Output['block'] | undefined;
  return block?.type === 'tool_use' && !tools.find(({ name }) => name === block.name)?.eager_input_streaming;
}

async function pingFor(ms: number, response: ServerResponse, interval = PING_INTERVAL_MS): Promise<void> {
  for (const end = Date.now() + ms; Date.now() < end && !response.destroyed; await pause(interval)) {
    response.write(frame({ type: 'ping' }));
  }
}

function eventsBeforeFault(events: StreamEvent[], { fault, afterEvents }: StreamOptions): number {
  if (!fault) return events.length;
  if (fault === 'no_message_stop') return events.length - 1;
  const deltas = events.flatMap(({ type }, index) => (type === 'content_block_delta' ? index : []));
  return afterEvents ?? (deltas[Math.ceil(deltas.length / 2) - 1] ?? 0) + 1;
}

function eventsOf(
  { head, outputs, stop, usage, openingUsage, extras }: Generated,
  chunk: number | undefined,
): StreamEvent[] {
  const start = { ...head, content: [], stop_reason: null, stop_sequence: null, stop_details: null };
  return [
    { type: 'message_start', message: { ...start, usage: { ...openingUsage, output_tokens: 0 } } },
    ...outputs.flatMap((output, index) => blockEvents(output, chunk).map((event) => ({ ...event, index }))),
    { type: 'message_delta', delta: stop, usage, ...extras },
    { type: 'message_stop' },
  ];
}

function blockEvents({ block, streamed, cut }: Output, chunk: number | undefined): StreamEvent[] {
  const events = (empty: object, deltas: object[], closed = true): StreamEvent[] => [
    { type: 'content_block_start', content_block: { ...block, ...empty } },
    ...deltas.map((delta) => ({ type: 'content_block_delta', delta })),
    ...(closed ? [{ type: 'content_block_stop' }] : []),
  ];
  if (streamed === undefined) return events({}, []);
  const deltas = (type: string, field: string): object[] =>
    split(streamed, chunk).map((piece) => ({ type, [field]: piece }));

  if (block.type === 'text') {
    const cited = Array.isArray(block.citations) ? block.citations : undefined;
    const citations = cited?.map((citation) => ({ type: 'citations_delta', citation })) ?? [];
    return events({ text: '', ...(cited && { citations: [] }) }, [...citations, ...deltas('text_delta', 'text')]);
  }
  if (block.type !== 'thinking') return events({ input: {} }, deltas('input_json_delta', 'partial_json'), !cut);
  const signature = block.signature ? [{ type: 'signature_delta', signature: block.signature }] : [];
  return events({ thinking: '', signature: '' }, [...deltas('thinking_delta', 'thinking'), ...signature]);
}

/** By default even a short text comes in two pieces, so that a fault can strike inside it. */
function split(text: string, chunk = Math.min(MAX_CHUNK_CHARACTERS, Math.ceil(text.length / 2))): string[] {
  const pieces: string[] = [];
  for (let start = 0; start < text.length; ) {
    let end = start + Math.max(1, chunk);
    if (isLowSurrogate(text.charCodeAt(end))) end++;
    pieces.push(text.slice(start, end));
    start = end;
  }
  return pieces;
}

function frame(event: StreamEvent): string {
  return `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`;
}

/** Does not keep the process alive once the endpoint is closed. */
function pause(ms: number | undefined): Promise<void> {
  return sleep(ms, undefined, { ref: false });
}
