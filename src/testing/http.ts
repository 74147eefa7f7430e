import type { IncomingMessage, ServerResponse } from 'node:http';
import { errorBody, fail, type HttpError } from './errors.js';

/** The first-party API's limit. */
const MAX_BODY_BYTES = 128 * 1024 * 1024;

export async function readBody(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  // An oversized body is read to its end all the same, or the client would see a broken connection and no 413.
  for await (const chunk of request) {
    bytes += chunk.length;
    if (bytes <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  if (bytes > MAX_BODY_BYTES) fail(413, 'Request exceeds the maximum size');
  return Buffer.concat(chunks).toString();
}

export function requireKey({ headers }: IncomingMessage): void {
  if (headers['x-api-key'] || /^Bearer +\S/i.test(headers.authorization ?? '')) return;
  fail(401, 'An API key is required, in the `Authorization` or `x-api-key` header.');
}

export function sendJson(response: ServerResponse, body: object): void {
  response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(body));
}

export function sendError(response: ServerResponse, { reply: error }: HttpError): void {
  const body = error.body ?? JSON.stringify({ ...errorBody(error), request_id: response.getHeader('request-id') });
  if (response.headersSent) response.destroy();
  else response.writeHead(error.status, { 'content-type': 'application/json', ...error.headers }).end(body);
}
