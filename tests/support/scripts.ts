import { randomUUID } from 'node:crypto';

export const PATIENTLY = { timeout: 120_000, interval: 25 };
/** For a check that costs a request to Temporal. */
export const SPARINGLY = { ...PATIENTLY, interval: 100 };
/** Holds a command until the test creates the file `go`. */
export const GATE = 'until [ -e go ]; do sleep 0.05; done';
export const [OPUS, SONNET, HAIKU] = ['claude-opus-5-5', 'claude-sonnet-5-5', 'claude-haiku-5-5'];

export const call = (name: string, input: object = {}) => ({ calls: [{ name, input }] });
export const bash = (command: string, fields = {}) => call('Bash', { command, ...fields });
export const together = (...replies) => ({ calls: replies.flatMap(({ calls }) => calls) });
/** Answers with the results of the last calls. */
export const echo = ({ results }) => results.map(({ text }) => text).join('\n') || 'No results.';

/** One reply for each step of the conversation, so a retried request gets the same one. The last repeats. */
export function steps(...replies) {
  return (request) => {
    const reply = replies[Math.min(request.step, replies.length - 1)];
    return typeof reply === 'function' ? reply(request) : reply;
  };
}

/** Text that never repeats, of about this many tokens. */
export function prose(tokens: number): string {
  return Array.from({ length: tokens / 2 }, (_, index) => `w${index.toString(36).padStart(6, '0')}`).join(' ');
}

export function isSummaryRequest({ lastText }): boolean {
  return lastText.includes('Write a summary of the conversation');
}

/** The tests share one Temporal namespace. */
export function uniqueId(prefix = 's'): string {
  return `${prefix}-${randomUUID().slice(0, 8)}`;
}

/** A promise that the test settles, to hold a scripted reply back. */
export function latch() {
  let open: () => void;
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}
