/** Running git on a private repository, blind to the user's configuration, hooks and `GIT_*` variables. */
import { spawn } from 'node:child_process';
import { delimiter, isAbsolute } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import type { Environment } from '../../../secrets/index.js';
import { errorCode } from '../../../system/atomic-file.js';
import { paced } from '../pace.js';
import { CheckpointError, UnavailableError } from '../types.js';

/** A backstop for a git that hangs, on a dead network mount for example. */
const TIMEOUT_MS = 10 * 60 * 1000;

/** The mode of a path that is not there. */
export const NO_FILE = '000000';

export interface GitOptions {
  /** A string has one character for each byte, like a `BytePath`. */
  input?: string | AsyncIterable<Uint8Array>;
  workTree?: string;
  /** Where the command runs. By default it is the top of the work tree. */
  folder?: string;
  index?: string;
  /** Each is `name=value`. */
  config?: string[];
}

/** Git ran, and failed. */
export class GitError extends CheckpointError {}

export class Git {
  readonly #folder: string;
  readonly #env: Environment;

  constructor(folder: string, { PATH = '/usr/bin:/bin' }: Environment) {
    this.#folder = folder;
    this.#env = {
      // A relative entry could find a `git` that a session has written.
      PATH: PATH.split(delimiter).filter(isAbsolute).join(delimiter),
      GIT_DIR: folder,
      // Without HOME and XDG_CONFIG_HOME, git finds none of the user's own files either.
      GIT_CONFIG_NOSYSTEM: '1',
      GIT_ATTR_NOSYSTEM: '1',
      // Otherwise git makes a system call for each line that it writes to a pipe.
      GIT_FLUSH: '0',
      LC_ALL: 'C',
    };
  }

  /** The output as it comes. It throws at the end if git failed, and ends git if the caller stops early. */
  async *stream(args: string[], options: GitOptions = {}): AsyncGenerator<Buffer> {
    const { input = '', workTree, folder = workTree ?? this.#folder, index, config = [] } = options;
    const child = spawn('git', ['-C', folder, ...config.flatMap((setting) => ['-c', setting]), ...args], {
      env: { ...this.#env, GIT_WORK_TREE: workTree, GIT_INDEX_FILE: index },
    });
    await new Promise((resolve, reject) => child.once('spawn', resolve).on('error', reject)).catch((error) => {
      throw errorCode(error) === 'ENOENT' ? new UnavailableError('git is not installed') : error;
    });
    const timer = setTimeout(() => child.kill('SIGKILL'), TIMEOUT_MS);
    const closed = new Promise((resolve) => child.once('close', (code, signal) => resolve(code ?? signal)));
    const complaint = text(child.stderr).catch(() => '');
    let inputFailure: unknown;
    async function* source(): AsyncGenerator<Uint8Array> {
      try {
        yield* typeof input === 'string' ? [Buffer.from(input, 'latin1')] : input;
      } catch (error) {
        inputFailure = error;
      }
    }
    // A git that stops reading has failed, and its own complaint says more than a broken pipe does.
    const fed = pipeline(source, child.stdin).catch(() => {});
    try {
      yield* child.stdout;
      const [status] = await Promise.all([closed, fed]);
      if (inputFailure) throw inputFailure;
      if (status !== 0) throw new GitError(`git ${args[0]} ended with ${status}: ${(await complaint).trim()}`);
    } finally {
      clearTimeout(timer);
      child.kill('SIGKILL');
    }
  }

  bytes(args: string[], options?: GitOptions): Promise<Buffer> {
    return buffer(this.stream(args, options));
  }

  /** The output without its last line end, with one character for each byte. */
  async run(args: string[], options?: GitOptions): Promise<string> {
    return (await this.bytes(args, options)).toString('latin1').replace(/\n$/, '');
  }

  /** The fields of a command that was given `-z`. */
  async fields(args: string[], options?: GitOptions): Promise<string[]> {
    const fields: string[] = [];
    let rest = '';
    for await (const chunk of paced(this.stream(args, options))) {
      const pieces = (rest + chunk.toString('latin1')).split('\0');
      rest = pieces.pop() ?? '';
      for (const piece of pieces) fields.push(piece);
    }
    return fields;
  }

  async isAtLeast(major: number, minor: number): Promise<boolean> {
    const [ourMajor = 0, ourMinor = 0] = ((await this.run(['version'])).match(/\d+/g) ?? []).map(Number);
    return ourMajor > major || (ourMajor === major && ourMinor >= minor);
  }
}

/** One record of a command that compares two trees. Where a side has no such path, its mode and id are all zeros. */
export interface RawDifference {
  /** Whatever git printed between the last record and this one. */
  heading: string;
  oldMode: string;
  newMode: string;
  oldId: string;
  newId: string;
  path: string;
}

export function* rawDifferences(fields: string[]): Generator<RawDifference> {
  for (let at = 0; at < fields.length; at += 2) {
    const [heading = '', summary = ''] = fields[at]?.split(':') ?? [];
    const [oldMode = '', newMode = '', oldId = '', newId = ''] = summary.split(' ');
    yield { heading, oldMode, newMode, oldId, newId, path: fields[at + 1] ?? '' };
  }
}

/** Input for a command that was given `-z`. */
export function nulTerminated(fields: string[]): string {
  return fields.map((field) => `${field}\0`).join('');
}
