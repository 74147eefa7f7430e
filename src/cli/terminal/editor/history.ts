/** What was typed into `chat`, kept from one run to the next: a JSON string on each line of a private file. */
import { appendFile, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { redactor } from '../../../secrets/index.js';
import { replaceFile } from '../../../system/atomic-file.js';

export const HISTORY_SIZE = 500;
/** A longer draft is a paste, which nobody looks for again. */
const LONGEST_DRAFT = 10_000;

/** A history is a convenience, so a file that cannot be read or written never stops a chat. */
export class History {
  readonly #file: string;
  readonly #redact: (text: string) => string;
  #writing: Promise<void> = Promise.resolve();

  constructor(home: string, secrets: string[]) {
    this.#file = join(home, 'chat-history.jsonl');
    this.#redact = redactor(secrets);
  }

  /** Newest first. */
  async read(): Promise<string[]> {
    const lines = (await readFile(this.#file, 'utf8').catch(() => '')).split('\n').filter(Boolean);
    const kept = lines.slice(-HISTORY_SIZE);
    if (lines.length > 2 * HISTORY_SIZE) await replaceFile(this.#file, `${kept.join('\n')}\n`).catch(() => {});
    return kept.flatMap(parsed).reverse();
  }

  /** As in a shell, a draft that begins with a space is not kept. Nor is one that holds a known secret. */
  add(text: string): Promise<void> {
    if (text.startsWith(' ') || text.length > LONGEST_DRAFT || this.#redact(text) !== text) return this.#writing;
    const append = (): Promise<void> => appendFile(this.#file, `${JSON.stringify(text)}\n`, { mode: 0o600 });
    this.#writing = this.#writing.then(append).catch(() => {});
    return this.#writing;
  }
}

function parsed(line: string): string[] {
  try {
    return [String(JSON.parse(line))];
  } catch {
    return [];
  }
}
