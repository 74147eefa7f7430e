/**
 * Changing a text file exactly once, in its own encoding. The workspace opens and replaces the file. What lies between
 * is done here, since it needs the session's transcript, the worker's secrets and a claim in the store.
 */
import { join } from 'node:path';
import type { FileVersion } from '../../contract/transcript.js';
import { MASK } from '../../secrets/index.js';
import { expandLeadingHome, resolveToolPath } from '../../system/paths.js';
import { type DecodedText, encodeText, hasCrLineEnds, withStraysOf } from '../../text/encoding.js';
import { nearLines } from '../../text/near-match.js';
import { hashOf, NO_FILE } from '../../workspace/index.js';
import type { CallContext, ToolOutput, ToolServices } from '../tool.js';
import { abbreviationIn } from './abbreviation.js';

/** A first folder that only a shell would understand, such as `~bob`, `$TMPDIR` or `file:`. */
const UNEXPANDED = /^(~[\w.-]+|\$[A-Z_][A-Z\d_]*|\$\{\w+\}|%\w+%|[a-z]+:(?=\/\/))(?=\/)/;
const NEW_FILE: DecodedText['encoding'] = { charset: 'utf-8', bom: false };

/** What a call is about to write, by hashes. With it a retry can tell whether the write was made. */
interface Intent {
  before: string;
  after: string;
  report: string;
}

interface Change {
  /** The new text owes nothing to the file as it is now. */
  replacesAll?: boolean;
  /** It is given the file's lossless text, or undefined where there is no file, and may throw to refuse. */
  apply(text: string | undefined, remarks: string[]): Changed;
}

interface Changed {
  text: string;
  report: string;
}

interface Edit {
  file_path: string;
  old_string: string;
  new_string: string;
  replace_all?: boolean;
}

/** The last change that was begun, by path. Subagents share a workspace, so theirs take turns. */
const underWay = new Map<string, Promise<ToolOutput>>();

export async function changeText(filePath: string, call: CallContext, change: Change): Promise<ToolOutput> {
  await requireExpanded(filePath, call);
  const given = resolveToolPath(call.workspace.path, filePath);
  const path = (await call.workspace.locate({ paths: [given] }))[0]?.real ?? given;
  const begin = (): Promise<ToolOutput> => changeOnce(given, call, change, call.resumedFrom !== undefined);
  const turn = underWay.get(path)?.then(begin, begin) ?? begin();
  underWay.set(path, turn);
  return turn.finally(() => underWay.get(path) === turn && underWay.delete(path));
}

async function changeOnce(path: string, call: CallContext, change: Change, mayHaveBegun: boolean): Promise<ToolOutput> {
  const { workspace, rules, services, session } = call;
  const { version, decoded, refusal, remarks } = await workspace.openText({ path, rules });
  const before = version.hash;
  const intentKey = `${call.key}.intent`;
  const done = (made: Intent): ToolOutput => ({
    text: made.report,
    response: { filePath: path, success: true },
    file: {
      path: version.path,
      hash: made.after,
      from: change.replacesAll || made.before === NO_FILE ? undefined : made.before,
    },
  });

  const earlier = mayHaveBegun ? await services.store.getValue<Intent>(session, intentKey) : undefined;
  if (earlier?.after === before) return done(earlier);
  if (earlier && earlier.before !== before) return overtaken(path);

  if (refusal) throw new Error(`${path} ${refusal}, so it was left alone.`);
  const old = decoded?.lossless ?? decoded?.text;
  const { text, report } = change.apply(old, remarks);
  const bytes = encodeText(text, decoded?.encoding ?? NEW_FILE);
  const after = hashOf(bytes);
  if (old && after !== before) {
    if (change.replacesAll) await requireSeen(version, path, call);
    requireSecretsKept(old, text, path, services);
    requireUnabbreviated(old, text, path);
  }
  const masked =
    addsMask(old ?? '', text) && `${MASK} was written as it stands, not as any secret that it hid from you.`;
  const { value: intent } = await services.store.putOnce<Intent>(session, intentKey, {
    before,
    after,
    report: services.redact([report, ...remarks, masked].filter(Boolean).join('\n')),
  });
  // Another attempt was first, and this one has read what that one wrote.
  if (intent.before !== before) return intent.after === before ? done(intent) : overtaken(path);

  call.signal.throwIfAborted();
  if (await workspace.replaceContent({ path, base64: bytes.toString('base64'), expected: before })) return done(intent);
  // Another process wrote first. It may have been another attempt at this call, so look again as a retry would.
  return changeOnce(path, call, change, true);
}

function overtaken(path: string): ToolOutput {
  const text = `${path} was changed by something else during this call, so the outcome is unknown. Read the file.`;
  return { outcome: 'unknown', text };
}

/** Gives `text` the line ends that most lines of `model` have. */
export function withLineEndsOf(model: string, text: string): string {
  if (hasCrLineEnds(model)) return text.replace(/\r?\n/g, '\r');
  const count = (pattern: RegExp): number => model.match(pattern)?.length ?? 0;
  return count(/\r\n/g) > count(/(?<!\r)\n/g) ? text.replace(/\r?\n/g, '\r\n') : text;
}

/** What `Edit` makes of a file's text. */
export function edited(text: string | undefined, remarks: string[], given: Edit, call: CallContext): Changed {
  const { file_path: path, old_string: old, new_string: replacement } = given;
  if (old === '' && !text) return { text: replacement, report: `Created ${path}.` };
  if (text === undefined)
    throw new Error([`${resolveToolPath(call.workspace.path, path)} does not exist.`, ...remarks].join(' '));
  if (old === '') throw new Error('old_string is empty. To replace the whole file, use Write.');
  if (old === replacement) throw new Error('old_string and new_string are the same.');

  // As Read shows it, which is with U+FFFD for a stray byte.
  const shown = text.toWellFormed();
  const spans = spansOf(old, shown);
  if (spans.length === 0)
    throw new Error(`old_string is not in ${path}. ${adviceOn(old, call.services.redact(shown))}`);
  if (spans.length > 1 && !given.replace_all) {
    throw new Error(`old_string is in ${path} ${spans.length} times. Add lines around it, or set replace_all.`);
  }
  const inFileStyle = withLineEndsOf(text, replacement);
  let result = '';
  let position = 0;
  for (const [start, end] of spans) {
    const found = text.slice(start, end);
    const styled = found.includes('\n') ? withLineEndsOf(found, replacement) : inFileStyle;
    result += text.slice(position, start) + withStraysOf(found, styled);
    position = end;
  }
  const report = `Edited ${path}${spans.length > 1 ? ` in ${spans.length} places` : ''}.`;
  return { text: result + text.slice(position), report };
}

/** Why `wanted` was not found in a file that the model sees as `masked`. */
function adviceOn(wanted: string, masked: string): string {
  if (wanted.includes(MASK) && spansOf(wanted, masked).length > 0)
    return `Where you see ${MASK}, the file holds a secret. Match only text before it or after it.`;
  const near = nearLines(masked, wanted);
  return near ? `Copy the text exactly. The nearest match is:\n${near}` : 'Read the file and copy the text exactly.';
}

/** Where `wanted` stands in `text`, whichever line ends either has: Read does not show them. */
function spansOf(wanted: string, text: string): [start: number, end: number][] {
  const [needle, plain] = [withLineEndsOf(text, wanted).replaceAll('\r\n', '\n'), text.replaceAll('\r\n', '\n')];
  let [seen, position] = [0, 0];
  const inText = (offset: number): number => {
    for (; seen < offset; seen++) position += text.startsWith('\r\n', position) ? 2 : 1;
    return position;
  };
  const spans: [number, number][] = [];
  for (let at = plain.indexOf(needle); at >= 0; at = plain.indexOf(needle, at + needle.length)) {
    spans.push([inText(at), inText(at + needle.length)]);
  }
  return spans;
}

/** Throws where a write would make a folder out of what was meant to be expanded. */
async function requireExpanded(given: string, { workspace }: CallContext): Promise<void> {
  const first = UNEXPANDED.exec(expandLeadingHome(given))?.[0];
  if (first === undefined || (await workspace.locate({ paths: [join(workspace.path, first)] }))[0]?.exists) return;
  throw new Error(`${first} is not expanded in a path. Give the real path, or ./${given} for a folder of that name.`);
}

/**
 * A file may be replaced only if all that happened to it, since the model last read or wrote the whole, was the model's
 * own doing. One that it has never seen may be replaced too: no copy of that is out of date.
 */
async function requireSeen({ path, hash }: FileVersion, name: string, call: CallContext): Promise<void> {
  let expected = hash;
  for await (const known of call.knownFiles?.() ?? []) {
    if (known.path !== path) continue;
    if (known.hash !== expected)
      throw new Error(`${name} has changed since you last saw it, so it was left alone. Read it again, then write.`);
    if (known.from === undefined) return;
    expected = known.from;
  }
}

function requireSecretsKept(before: string, after: string, name: string, { redact }: ToolServices): void {
  const secretsIn = (text: string): number => redact(text).split(MASK).length - text.split(MASK).length;
  if (!addsMask(before, after) || secretsIn(after) >= secretsIn(before)) return;
  throw new Error(
    `${name} holds a secret that you see as ${MASK}. This would put that word in its place, so the file was left ` +
      'alone. Use Edit on the text around the secret.',
  );
}

function requireUnabbreviated(before: string, after: string, name: string): void {
  const line = abbreviationIn(before, after);
  if (line === undefined) return;
  throw new Error(
    `The text is abbreviated: the line "${line}" would take the place of real lines, so ${name} was left alone. Give ` +
      'the text in full, or use Edit on only what changes. If you do mean that line, add it in a call of its own.',
  );
}

function addsMask(before: string, after: string): boolean {
  if (!after.includes(MASK)) return false;
  const masked = (text: string): string[] => text.split(/\r?\n/).filter((line) => line.includes(MASK));
  const old = new Set(masked(before));
  return masked(after).some((line) => !old.has(line));
}
