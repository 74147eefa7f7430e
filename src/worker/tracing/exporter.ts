/**
 * Sends spans to a collector over OTLP/HTTP, one request at a time. OpenTelemetry's own exporters need a newer Node than
 * Perdure does, and are configured only by the process's environment.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import { createFetch, type Fetch } from '../../system/proxy.js';
import { encode, type Span } from './otlp.js';
import type { TracingSettings } from './settings.js';

const LARGEST_BATCH = 256;
const MOST_WAITING = 4096;
/** The longest that an activity waits for its spans to leave. */
const PATIENCE_MS = 1000;
const RETRY_DELAYS_MS = [500, 2000, 8000];
/** The statuses after which OTLP allows a retry. */
const PASSING = [429, 502, 503, 504];

export class Exporter {
  readonly #fetch: Fetch;
  readonly #closing = new AbortController();
  readonly #waiting: Span[] = [];
  #dropped = 0;
  #sending?: Promise<void>;
  /** While the collector is slow or away, no activity waits for it. */
  #lagging = false;

  constructor(
    private readonly settings: TracingSettings,
    env: Environment,
    private readonly warn: (message: string) => void,
  ) {
    this.#fetch = createFetch(env);
  }

  add(span: Span): void {
    if (this.#waiting.length < MOST_WAITING) this.#waiting.push(span);
    else this.#dropped++;
    this.#sending ??= this.#sendAll();
  }

  /** Waits a little for what has been added to leave. */
  async catchUp(): Promise<void> {
    if (!this.#lagging) await Promise.race([this.#sending, sleep(PATIENCE_MS, undefined, { ref: false })]);
  }

  /** What still waits gets one more try. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#sending;
  }

  async #sendAll(): Promise<void> {
    do {
      const batch = this.#waiting.splice(0, LARGEST_BATCH);
      const problem = await this.#sendWithRetries(batch);
      const abandoned = problem && this.#closing.signal.aborted ? this.#waiting.splice(0).length : 0;
      if (problem) this.warn(`${batch.length + abandoned} spans were lost: ${problem}.`);
    } while (this.#waiting.length > 0);
    if (this.#dropped > 0) this.warn(`${this.#dropped} spans were lost: the collector did not keep up.`);
    this.#dropped = 0;
    this.#sending = undefined;
  }

  /** Returns why it gave up, if it did. */
  async #sendWithRetries(batch: Span[]): Promise<string | undefined> {
    const { signal } = this.#closing;
    let failure = await this.#send(batch);
    for (const delay of RETRY_DELAYS_MS) {
      if (!failure?.passing || signal.aborted) break;
      await sleep(delay, undefined, { signal, ref: false }).catch(() => {});
      failure = await this.#send(batch);
    }
    return failure?.reason;
  }

  async #send(batch: Span[]): Promise<{ reason: string; passing: boolean } | undefined> {
    const { url, headers, timeoutMs } = this.settings;
    const slow = setTimeout(() => {
      this.#lagging = true;
    }, PATIENCE_MS);
    const started = performance.now();
    try {
      const { type, body } = encode(batch, this.settings);
      const init = { method: 'POST', headers: { ...headers, 'content-type': type }, body };
      const response = await this.#fetch(url, { ...init, signal: AbortSignal.timeout(timeoutMs) });
      await response.arrayBuffer();
      this.#lagging = !response.ok || performance.now() - started > PATIENCE_MS;
      if (response.ok) return undefined;
      return { reason: `the collector answered ${response.status}`, passing: PASSING.includes(response.status) };
    } catch (error) {
      this.#lagging = true;
      return { reason: `the collector did not answer (${messageOf(error)})`, passing: true };
    } finally {
      clearTimeout(slow);
    }
  }
}
