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

/** With fewer lines gone, nothing was worth abbreviating. */
const FEWEST_LOST = 3;
/** A bare `// ...` says little, so it counts only where most of a file of this many lines is gone. */
const LONG_FILE = 20;
const LONGEST_PLACEHOLDER = 160;

const COMMENT = /^(\/\/|#|--|;|%|\{?\/\*|<!--|\*\s|\(\*)/;
const BRACKETED = /^[.…\s*_]*[[(<].*[\])>][.…\s*_]*$/;
const ELLIPSIS = /^[^\p{L}\p{N}]*(\.{3}|…)|(\.{3}|…)[^\p{L}\p{N}]*$/u;
/** `...rest,` is code. */
const SPREAD = /\.{3}[\w.]+\s*([,)\]}:;]|$)/;

const REST = /^((the|all|keep|your) )*(rest|remainder|remaining|existing|previous|original|other|everything else)\b/;
const KEPT =
  /\b(unchanged|unmodified|omitted|truncated|for brevity|as (before|is)|no changes|(stays?|remains?|is|are) the same|same as)\b/;
const REST_OF_FILE = /^(the )?(rest|remainder) of (the )?(file|code|document)( (goes )?here)?$/;
const MORE_LINES = /^\d+ (more|other) lines\b/;

/** Words for a part of a file. A comment on what a program does is about other things, such as rows or errors. */
const PART_NOUN =
  'code|file|contents?|implementation|functions?|methods?|class(es)?|lines?|imports|tests|config(uration)?|sections?|document|page|module|component|logic|script|body';
const ENDS_IN_A_PART = new RegExp(`\\b(${PART_NOUN})( (goes )?here)?$`);
const NAMES_A_PART = new RegExp(`\\b(${PART_NOUN})\\b`);
const FILLER =
  'the|all|of|this|your|keep|is|are|as|for|no|goes|here|above|below|before|more|other|everything|else|stays?|remains?';
const OMISSION = 'rest|remainder|remaining|existing|unchanged|unmodified|omitted|truncated|brevity|same|changes';
const STOCK_WORD = new RegExp(`^(${PART_NOUN}|${FILLER}|${OMISSION})$`);
const SAYS_OMITTED = new RegExp(`\\b(${OMISSION})\\b`);

/** The new line of `after` that takes the place of lines of `before`, if there is one. */
function abbreviationIn(before: string, after: string): string | undefined {
  const lines = linesOf(after);
  const suspects = lines.filter((line) => line.length <= LONGEST_PLACEHOLDER && isMarked(line));
  if (suspects.length === 0) return undefined;
  const old = linesOf(before);
  const [had, has] = [new Set(old), new Set(lines)];
  const shrink = old.length - lines.length;
  if (Math.max(shrink, old.filter((line) => !has.has(line)).length) < FEWEST_LOST) return undefined;

  const mostlyCopied = lines.filter((line) => had.has(line)).length >= lines.length / 2;
  const gutted = old.length >= LONG_FILE && shrink > old.length / 2 && mostlyCopied;
  return suspects.find((line) => !had.has(line) && isPlaceholder(line, { shrank: shrink > 0, gutted }));
}

function isMarked(line: string): boolean {
  return (
    COMMENT.test(line) || BRACKETED.test(line) || ELLIPSIS.test(line) || /^(the )?(rest|remainder) of /i.test(line)
  );
}

function isPlaceholder(line: string, { shrank, gutted }: { shrank: boolean; gutted: boolean }): boolean {
  const words = line
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]+/gu, ' ')
    .trim();
  const isComment = COMMENT.test(line);
  // It speaks of nothing but the file's own text, as `existing code here` does.
  const isStock = words.split(' ').every((word) => STOCK_WORD.test(word));
  if (!ELLIPSIS.test(line)) {
    if (gutted && isStock && SAYS_OMITTED.test(words)) return true;
    const isAboutFile = isStock || NAMES_A_PART.test(words) || (gutted && /^(the )?(rest|remainder) of /.test(words));
    return shrank && ((REST.test(words) && KEPT.test(words) && isAboutFile) || REST_OF_FILE.test(words));
  }
  if (words === '') return isComment && gutted;
  if (!isComment && SPREAD.test(line)) return false;
  if (MORE_LINES.test(words) || (REST.test(words) && (KEPT.test(words) || ENDS_IN_A_PART.test(words)))) return true;
  return (isComment || BRACKETED.test(line)) && shrank && (isStock || REST.test(words) || KEPT.test(words));
}

function linesOf(text: string): string[] {
  return text
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);
}
