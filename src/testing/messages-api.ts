import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { admit, type Rules } from './checks/admit.js';
import { parseJson } from './checks/shape.js';
import { asHttpError, errorBody, fail, HttpError, Rejection } from './errors.js';
import { generate, wholeMessage } from './generate.js';
import { PromptCache } from './prompt-cache.js';
import { describeRequest, runScript, type Script } from './script.js';
import { streamReply } from './stream.js';
import type { RequestBody, Usage } from './wire.js';

export interface RecordedRequest {
  /** As sent, valid or not. */
  body: RequestBody;
  headers: IncomingHttpHeaders;
  /** When it arrived, in milliseconds since the epoch. */
  at: number;
  /** Undefined while the script holds the request open. */
  status?: number;
  /** As reported; undefined for an error. */
  usage?: Usage;
}

export interface Totals extends Usage {
  requests: number;
}

/** Answers `POST /v1/messages` from a script, and keeps the record of it. */
export class MessagesApi {
  readonly requests: RecordedRequest[] = [];
  readonly rejections: string[] = [];
  readonly totals: Totals = {
    requests: 0,
    input_tokens: 0,
    cache_creation_input_tokens: 0,
    cache_read_input_tokens: 0,
    output_tokens: 0,
  };
  private readonly cache = new PromptCache();
  private validRequests = 0;

  constructor(
    private readonly script: Script,
    private readonly rules: Rules,
    private readonly keepRequests: boolean,
  ) {}

  async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    let record: RecordedRequest | undefined;
    try {
      const raw = await readBody(request);
      this.totals.requests++;
      record = { body: parseJson(raw) as RequestBody, headers: request.headers, at: Date.now() };
      if (this.keepRequests) this.requests.push(record);
      requireKey(request);
      await this.answer(record, response);
    } catch (error) {
      const failure = asHttpError(error);
      // A client that was killed while it was still sending has done nothing wrong.
      if (failure instanceof Rejection && request.complete) this.rejections.push(failure.message);
      if (record) record.status ??= failure.reply.status;
      sendError(response, failure);
    }
  }

  private async answer(record: RecordedRequest, response: ServerResponse): Promise<void> {
    const { headers, at } = record;
    const admitted = admit(record.body, headers, this.rules);
    const { body, model, turns, parts, inputTokens } = admitted;
    const index = this.validRequests++;
    const reply = await runScript(this.script, describeRequest({ body, headers, index, inputTokens }, turns));
    if (reply.error) throw new HttpError(reply.error);

    const generated = generate(reply, admitted, this.cache.use(parts, body, model, at), this.rules.countTokens);
    for (const { block } of generated.outputs) this.rules.novelties?.note(block);
    record.status = 200;
    record.usage = generated.usage;
    this.addToTotals(generated.usage);
    if (body.stream) await streamReply(response, generated, reply.stream ?? {}, body.tools ?? []);
    else sendJson(response, wholeMessage(generated));
  }

  private addToTotals(usage: Usage): void {
    this.totals.input_tokens += usage.input_tokens;
    this.totals.cache_creation_input_tokens += usage.cache_creation_input_tokens;
    this.totals.cache_read_input_tokens += usage.cache_read_input_tokens;
    this.totals.output_tokens += usage.output_tokens;
  }
}

/** The first-party API's limit. */
const MAX_BODY_BYTES = 128 * 1024 * 1024;

async function readBody(request: IncomingMessage): Promise<string> {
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
