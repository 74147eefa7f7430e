/** Reading a text file, and changing it atomically and only once, in its own encoding. */

import { createHash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { mkdir, readFile, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { FileVersion } from '../../contract/transcript.js';
import { ifExists, replaceIfUnchanged } from '../../host/atomic-file.js';
import { destinationOf, resolveToolPath } from '../../host/paths.js';
import { thisBoot } from '../../host/processes.js';
import { MASK } from '../../host/secrets.js';
import { type DecodedText, decodeText, encodeText, hasCrLineEnds } from '../../host/text-encoding.js';
import { grouped } from '../../policy/text.js';
import type { CallContext, ToolOutput } from '../tool.js';
import { addsMask, requireSecretsKept, requireSeen, requireUnabbreviated } from './losses.js';
import { nearName, requireExpanded, shownPath } from './paths.js';

/** A file tool holds the whole file in memory. */
const LARGEST_FILE = 64 * 1024 * 1024;

/** What a call is about to write, by hashes. With it a retry can tell whether the write was made. */
interface Intent {
  before: string;
  after: string;
  report: string;
}

/** Undefined if there is no such file. Throws at a folder, a device or a pipe, and at a file past the limit. */
export async function readWhole(path: string): Promise<{ bytes: Buffer; stats: Stats } | undefined> {
  const stats = await ifExists(stat(path));
  if (!stats) return undefined;
  if (!stats.isFile())
    throw new Error(`${path} is ${stats.isDirectory() ? 'a folder. List it with LS' : 'not a regular file'}.`);
  if (stats.size > LARGEST_FILE) {
    throw new Error(
      `${path} has ${grouped(stats.size)} bytes, and the limit is ${grouped(LARGEST_FILE)}. Use Grep or Bash.`,
    );
  }
  return { bytes: await readFile(path), stats };
}

/** For the result of a call that showed the model these bytes. */
export function versionOf(path: string, bytes: Buffer | undefined, workspace: string): FileVersion {
  return { path: shownPath(destinationOf(path), workspace), hash: hashOf(bytes) };
}

interface Change {
  /** The new text owes nothing to the file as it is now. */
  replacesAll?: boolean;
  /** It is given the file's lossless text, or undefined where there is no file, and may throw to refuse. */
  apply(text: string | undefined): Changed | Promise<Changed>;
}

export interface Changed {
  text: string;
  report: string;
}

/** The last change that was begun, by path. Subagents share a workspace, so theirs take turns. */
const underWay = new Map<string, Promise<ToolOutput>>();

export async function changeText(filePath: string, call: CallContext, change: Change): Promise<ToolOutput> {
  requireExpanded(filePath, call.workspace);
  const given = resolveToolPath(call.workspace, filePath);
  const path = destinationOf(given);
  const begin = (): Promise<ToolOutput> => changeOnce(given, path, call, change);
  const turn = underWay.get(path)?.then(begin, begin) ?? begin();
  underWay.set(path, turn);
  return turn.finally(() => underWay.get(path) === turn && underWay.delete(path));
}

async function changeOnce(given: string, path: string, call: CallContext, change: Change): Promise<ToolOutput> {
  const { store } = call.services;
  const existing = await readWhole(path);
  const found = versionOf(path, existing?.bytes, call.workspace);
  const before = found.hash;
  const intentKey = `${call.key}.intent`;
  const done = (made: Intent): ToolOutput => ({
    text: made.report,
    response: { filePath: given, success: true },
    file: {
      path: found.path,
      hash: made.after,
      from: change.replacesAll || made.before === ABSENT ? undefined : made.before,
    },
  });

  const earlier = call.resumedFrom && (await store.getValue<Intent>(call.session, intentKey));
  if (earlier?.after === before) return done(earlier);
  if (earlier && earlier.before !== before) return overtaken(given);

  const decoded = existing && decodeText(existing.bytes);
  if (existing && !decoded) throw new Error(`${given} is not a text file, so it was left alone.`);
  if (existing && !(existing.stats.mode & 0o222)) throw new Error(`${given} is read-only, so it was left alone.`);
  const old = decoded?.lossless ?? decoded?.text;
  const { text, report } = await change.apply(old);
  const bytes = encodeText(text, decoded?.encoding ?? NEW_FILE);
  const after = hashOf(bytes);
  if (old && after !== before) {
    if (change.replacesAll) await requireSeen(found, given, call);
    requireSecretsKept(old, text, given, call.services);
    requireUnabbreviated(old, text, given);
  }
  const remarks = [
    ...(existing ? lostByReplacing(existing.stats) : [await nearName(given, call)]),
    addsMask(old ?? '', text) && `${MASK} was written as it stands, not as any secret that it hid from you.`,
  ];
  const { value: intent } = await store.putOnce<Intent>(call.session, intentKey, {
    before,
    after,
    report: call.services.redact([report, ...remarks].filter(Boolean).join('\n')),
  });
  // Another attempt was first, and this one has read what that one wrote.
  if (intent.before !== before) return intent.after === before ? done(intent) : overtaken(given);

  call.signal.throwIfAborted();
  await mkdir(dirname(path), { recursive: true });
  const kept = existing ? { mode: existing.stats.mode & 0o7777, owner: existing.stats } : { mode: 'usual' as const };
  if (await replaceIfUnchanged(path, existing?.stats, bytes, kept)) return done(intent);
  // Another process wrote first. It may have been another attempt at this call, so look again as a retry would.
  return changeOnce(given, path, { ...call, resumedFrom: thisBoot() }, change);
}

/**
 * An atomic write makes a new file. Writing in place would keep these things, but a crash could tear the file, and a
 * hard link may lead out of the workspace, as into a package manager's store.
 */
function lostByReplacing({ nlink, uid }: Stats): (string | false)[] {
  const user = process.geteuid?.() ?? 0;
  return [
    nlink > 1 &&
      `The file had ${nlink - 1} other hard link${nlink > 2 ? 's' : ''}. Only this name has the new text: any other ` +
        'keeps the old, and is now a separate file. If they must stay one, link them again with ln -f.',
    user !== 0 && user !== uid && `The file belonged to user ${uid}, and now belongs to user ${user}.`,
  ];
}

/** Gives `text` the line ends that most lines of `model` have. */
export function withLineEndsOf(model: string, text: string): string {
  if (hasCrLineEnds(model)) return text.replace(/\r?\n/g, '\r');
  const count = (pattern: RegExp): number => model.match(pattern)?.length ?? 0;
  return count(/\r\n/g) > count(/(?<!\r)\n/g) ? text.replace(/\r?\n/g, '\r\n') : text;
}

const ABSENT = 'absent';
const NEW_FILE: DecodedText['encoding'] = { charset: 'utf-8', bom: false };

function overtaken(path: string): ToolOutput {
  const text = `${path} was changed by something else during this call, so the outcome is unknown. Read the file.`;
  return { outcome: 'unknown', text };
}

function hashOf(bytes: Buffer | undefined): string {
  return bytes ? createHash('sha256').update(bytes).digest('hex') : ABSENT;
}
