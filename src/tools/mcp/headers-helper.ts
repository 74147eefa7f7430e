/** The headers that a server's `headersHelper` prints. They are credentials, so nothing that it prints is quoted. */
import { once } from 'node:events';
import { z } from 'zod';
import { redactor } from '../../secrets/index.js';
import { spawnTree } from '../../system/processes.js';

/** The figure is Claude Code's. */
const HELPER_SECONDS = 10;
const MOST_CHARACTERS = 65_536;
/** Earlier values stay masked too, since a token outlives its replacement. */
const MOST_SECRETS = 200;

const printedHeaders = z.record(z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/), z.string().regex(/^[\t -~\x80-\xff]*$/));

type HeaderValues = Record<string, string>;

export class HeadersHelper {
  #headers?: Promise<HeaderValues>;
  #secrets: string[] = [];

  constructor(
    private readonly command: string,
    private readonly place: { cwd: string; env: Record<string, string> },
  ) {}

  /** Runs the command once, and again after `forget` or a failure. */
  headers(): Promise<HeaderValues> {
    this.#headers ??= this.#run().catch((error) => {
      this.#headers = undefined;
      throw error;
    });
    return this.#headers;
  }

  /** Requests that were refused together cause one new run. */
  forget(refused = this.#headers): void {
    if (refused === this.#headers) this.#headers = undefined;
  }

  redact(text: string): string {
    return redactor(this.#secrets)(text);
  }

  async #run(): Promise<HeaderValues> {
    const headers = parse(await this.#output());
    if (!headers) throw new Error('Its headersHelper did not print a JSON object of header names and strings.');
    // A bearer token is a secret with and without its scheme.
    const values = Object.values(headers).flatMap((value) => [value.trim(), value.trim().replace(/^\w+ +/, '')]);
    this.#secrets = [...new Set([...values, ...this.#secrets])].slice(0, MOST_SECRETS);
    return headers;
  }

  async #output(): Promise<string> {
    const { child, end, release } = await spawnTree(['/bin/sh', '-c', this.command], { ...this.place, graceMs: 500 });
    child.stdin.destroy();
    child.stderr.resume();
    let output = '';
    child.stdout.setEncoding('utf8').on('data', (text: string) => {
      if (output.length < MOST_CHARACTERS) output += text;
    });
    const signal = AbortSignal.timeout(HELPER_SECONDS * 1000);
    const finished = Promise.all([once(child, 'exit', { signal }), once(child.stdout, 'close', { signal })]);
    const [[code, killedBy]] = await finished
      .catch(async (error) => {
        await end();
        throw signal.aborted ? new Error(`Its headersHelper did not end within ${HELPER_SECONDS} s.`) : error;
      })
      .finally(() => {
        release();
        for (const stream of [child.stdout, child.stderr]) stream.destroy();
      });
    if (code !== 0) throw new Error(`Its headersHelper failed (${killedBy ?? `exit ${code}`}). Run it to see why.`);
    return output;
  }
}

function parse(output: string): HeaderValues | undefined {
  try {
    return printedHeaders.parse(JSON.parse(output));
  } catch {
    return undefined;
  }
}
