/** Prompts from the argument and from standard input, which may be endless, silent or in any encoding. */
import { fstatSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { MESSAGE_LIMIT } from '../../contract/input.js';
import { parseCommand } from '../../policy/inbox.js';
import { grouped } from '../../policy/text.js';
import { decodeText, encodingWarnings } from '../../text/encoding.js';
import { UsageError } from '../exit.js';
import { say, warn } from '../terminal/print.js';

/** Many programs start a command with a pipe that they neither write to nor close. */
const FIRST_BYTE_SECONDS = 3;
const LINE_FEED = 0x0a;

/** The argument, then what is piped in. */
export async function promptFrom(argument: string | undefined): Promise<string> {
  let text = argument ?? '';
  if (argument === '-' || (argument === undefined && !process.stdin.isTTY)) text = await readText(process.stdin);
  // A command such as `/stop` would no longer be one with text after it.
  else if (argument !== undefined && !parseCommand({ id: '', text }) && (await hasInput())) {
    const slow = setTimeout(() => say('Reading standard input until it ends.'), FIRST_BYTE_SECONDS * 1000);
    const piped = await readText(process.stdin).finally(() => clearTimeout(slow));
    text = [argument, piped].filter((part) => /\S/.test(part)).join('\n\n');
  }
  if (!/\S/.test(text)) throw new UsageError('The prompt is empty. Give it as an argument or on standard input.');
  return text;
}

/** Each line as soon as it is whole. UTF-16 cannot be split by its bytes, so it is read to its end first. */
export async function* linesOf(input: Readable): AsyncGenerator<string> {
  let held: Buffer[] = [];
  let size = 0;
  let isWide: boolean | undefined;
  for await (const chunk of input as AsyncIterable<Buffer>) {
    isWide ??= decodeText(chunk.subarray(0, chunk.length & ~1))?.encoding.charset.startsWith('utf-16') === true;
    const end = isWide ? 0 : chunk.lastIndexOf(LINE_FEED) + 1;
    if (end > 0) {
      yield* textOf(Buffer.concat([...held, chunk.subarray(0, end)])).split(/[\r\n]/);
      [held, size] = [[], 0];
    }
    held.push(chunk.subarray(end));
    size += chunk.length - end;
    if (size > MESSAGE_LIMIT) throw tooLong();
  }
  yield* textOf(Buffer.concat(held)).split(/[\r\n]/);
}

/** Undefined, and no more is read, once there are more than `limit` bytes. */
export async function readAtMost(input: Readable, limit: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of input as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > limit) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

async function hasInput(): Promise<boolean> {
  const kind = fstatSync(0);
  // What is left is a terminal or a device. The one that `nohup` gives cannot even be read.
  if (!kind.isFIFO() && !kind.isSocket()) return kind.isFile();
  const { stdin } = process;
  const spoke = await new Promise<boolean>((resolve) => {
    // After a stall, timers run before waiting input is seen. The immediate comes after both.
    const timer = setTimeout(() => setImmediate(settle, false), FIRST_BYTE_SECONDS * 1000);
    const heard = (): void => settle(true);
    function settle(outcome: boolean): void {
      clearTimeout(timer);
      stdin.off('readable', heard);
      resolve(outcome);
    }
    stdin.on('readable', heard);
  });
  if (spoke) return true;
  warn(
    `Nothing came on standard input in ${FIRST_BYTE_SECONDS} s, so it is left out. Add </dev/null to skip this wait. ` +
      'For a slow command, pipe the prompt in too: { echo "Explain this"; COMMAND; } | perdure …',
  );
  return false;
}

export async function readText(input: Readable): Promise<string> {
  const bytes = await readAtMost(input, MESSAGE_LIMIT);
  if (!bytes) throw tooLong();
  return textOf(bytes);
}

function textOf(bytes: Buffer): string {
  const decoded = decodeText(bytes);
  if (!decoded) throw new UsageError('Standard input is not text. Send a binary file with --attach.');
  for (const warning of encodingWarnings('Standard input', decoded.encoding)) warn(warning);
  if (decoded.encoding.charset.startsWith('utf-16') && !decoded.encoding.bom)
    warn("Standard input has NUL bytes, and was read as UTF-16. If they end names, pipe it through tr '\\0' '\\n'.");
  // Beside line feeds, a lone carriage return is a log's redrawn line, not a line's end.
  return decoded.text.replaceAll(decoded.text.includes('\n') ? '\r\n' : '\r', '\n');
}

function tooLong(): UsageError {
  return new UsageError(
    `Standard input is longer than a message may be: ${grouped(MESSAGE_LIMIT)} bytes. Save it in the workspace and name the file.`,
  );
}
