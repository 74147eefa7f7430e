/**
 * Finds a refusal in output that is not one well-formed answer: among log lines, with a quote unescaped, or with a
 * field in the wrong place. Nothing else is taken from such output, since noise must never allow or rewrite a call.
 */
import { stripVTControlCharacters } from 'node:util';

export interface Refusal {
  kind: 'halt' | 'deny' | 'ask';
  reason?: string;
}

// The quotes around a key are optional, as `console.log(object)` leaves them out.
const DENIAL = /\b(?:permission_?Decision|decision|behavior)["']?\s*:\s*["'](?:deny|block)["']/i;
const QUESTION = /\bpermission_?Decision["']?\s*:\s*["']ask["']/i;
const HALT = /\bcontinue["']?\s*:\s*false/i;
const REASON_FIELDS = ['permission_?Decision_?Reason', 'stop_?Reason', 'reason', 'message'];
/** No other JSON has these keys, so one of them marks an answer. */
const OWN_KEY = /^(hook_?Specific_?Output|hook_?Event_?Name|permission_?Decision(_?Reason)?|updated_?Input)$/i;
/** These mark an answer only where it has no other keys. */
const COMMON_KEY =
  /^(continue|decision|behavior|reason|message|stop_?Reason|system_?Message|suppress_?Output|additional_?Context)$/i;

/**
 * A hook may print data, such as a diff, that has `"continue": false` in it. So only objects that are shaped like an
 * answer count. With `anyDenial`, for a hook that guards a call, a denial or a question counts wherever it stands.
 */
export function buriedRefusal(output: string, { anyDenial = false } = {}): Refusal | undefined {
  const answers = answersIn(output).join('\n');
  if (HALT.test(answers)) return { kind: 'halt', reason: reasonIn(answers) };
  for (const text of anyDenial ? [answers, plain(output)] : [answers]) {
    if (DENIAL.test(text)) return { kind: 'deny', reason: reasonIn(text) };
  }
  const text = anyDenial ? plain(output) : answers;
  return QUESTION.test(text) ? { kind: 'ask', reason: reasonIn(text) } : undefined;
}

/** Whether the output holds something that its author may have meant as an answer. */
export function mayHoldAnswer(output: string): boolean {
  return answersIn(output).length > 0 || DENIAL.test(plain(output));
}

function answersIn(output: string): string[] {
  const isAnswer = (keys: string[]): boolean =>
    keys.some((key) => OWN_KEY.test(key)) ||
    (keys.every((key) => COMMON_KEY.test(key)) && keys.some((key) => !/^(message|reason)$/.test(key)));
  return printedObjects(plain(output)).flatMap(({ text, keys }) => (isAnswer(keys) ? [text] : []));
}

/** Text in UTF-16 has a NUL beside each letter, and `jq -C` a colour code. */
function plain(output: string): string {
  return stripVTControlCharacters(output).replaceAll('\0', '');
}

function reasonIn(text: string): string | undefined {
  return REASON_FIELDS.map((field) => stringAt(field, text)).find(Boolean);
}

function stringAt(field: string, text: string): string | undefined {
  const pattern = new RegExp(`\\b${field}["']?\\s*:\\s*(["'])((?:(?!\\1)[^\\\\\\n]|\\\\.){0,10000})\\1`, 'i');
  const content = pattern.exec(text)?.[2];
  try {
    return content && JSON.parse(`"${content}"`);
  } catch {
    return content;
  }
}

interface PrintedObject {
  text: string;
  /** Its own keys, without those of the objects in it. */
  keys: string[];
}

/** A key after a brace or a comma, quoted or not; a string, which ends with its line at the latest; or a brace. */
const TOKEN = /(?<=[{,])\s*["']?([\w$-]+)["']?\s*:|"(?:[^"\\\n]|\\.){0,10000}"?|'(?:[^'\\\n]|\\.){0,10000}'?|[{}]/g;

/** Picks the outermost objects out of a program's output. It accepts broken JSON, and takes linear time. */
function printedObjects(output: string): PrintedObject[] {
  const objects: PrintedObject[] = [];
  for (let start = output.indexOf('{'); start >= 0; ) {
    const object = objectAt(output, start);
    objects.push(object);
    start = output.indexOf('{', start + object.text.length);
  }
  return objects;
}

/** An object that is never closed ends where a line begins with the next one. */
function objectAt(output: string, start: number): PrintedObject {
  const keys: string[] = [];
  let depth = 1;
  TOKEN.lastIndex = start + 1;
  for (let match = TOKEN.exec(output); match; match = TOKEN.exec(output)) {
    const [token, key] = match;
    if (token === '{' && output[match.index - 1] === '\n') return { text: output.slice(start, match.index), keys };
    if (token === '{') depth++;
    if (token === '}' && --depth === 0) return { text: output.slice(start, match.index + 1), keys };
    if (key && depth === 1) keys.push(key);
  }
  return { text: output.slice(start), keys };
}
