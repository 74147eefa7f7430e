/**
 * Text that a person must be able to judge: a call's input, a path, a diff. Every character is on the page, and one that
 * cannot be seen is spelled out. These components keep no state, so a test can draw them without a browser.
 */
import { diffArrays } from 'diff';
import type { VNode } from 'preact';
import type { JsonObject } from '../../contract/blocks.js';

/** Controls other than tabs and line feeds, blanks other than the space, and what is invisible or reorders its neighbours. */
const UNSEEN = /(?![\t\n ])[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800]/u;
/** An emoji's own joiners and selectors hide nothing. The flag is newer than the build's target, hence no literal. */
const EMOJI_OR_UNSEEN = new RegExp(String.raw`(?=\p{Emoji})\p{RGI_Emoji}|(${UNSEEN.source})`, 'gv');
/** Past this many changed lines the search is slow, and the whole old text is shown as replaced by the new. */
const LONGEST_EDIT = 1000;
const NO_LINE_END = '\\ No newline at end of file';
const KINDS: Record<string, string> = { '+': 'added', '-': 'removed', ' ': 'same' };

/** A spelled character is marked, so text that only looks like one is told from it. */
export function Revealed({ text }: { text: string }): VNode {
  const pieces: (string | VNode)[] = [];
  let shown = 0;
  for (const { 1: unseen, index } of UNSEEN.test(text) ? text.matchAll(EMOJI_OR_UNSEEN) : []) {
    if (!unseen) continue;
    pieces.push(text.slice(shown, index), <mark>{`\\u{${unseen.codePointAt(0)?.toString(16)}}`}</mark>);
    shown = index + unseen.length;
  }
  return <>{[...pieces, text.slice(shown)]}</>;
}

/** Every field of a call's input, with a change to a file as a diff. */
export function CallInput({ tool, input }: { tool: string; input: JsonObject }): VNode {
  const change = changeIn(tool, input);
  const fields = Object.entries(input).filter(([name]) => !change?.fields.includes(name));
  return (
    <>
      <dl class="fields">
        {fields.map(([name, value]) => (
          <div key={name}>
            <dt>
              <Revealed text={name} />
            </dt>
            <dd>
              <Revealed text={typeof value === 'string' ? value : JSON.stringify(value, null, 2)} />
            </dd>
          </div>
        ))}
      </dl>
      {change && <Diff lines={change.lines} />}
    </>
  );
}

/** Unlike a terminal's diff, it leaves out no unchanged line and no line end: the fields can be read back from it. */
function changeIn(tool: string, input: JsonObject): { lines: string[]; fields: string[] } | undefined {
  const { content, old_string: before, new_string: after } = input;
  if (tool === 'Edit' && typeof before === 'string' && typeof after === 'string') {
    const [old = [], fresh = []] = [before, after].map((text) => (text === '' ? [] : text.split('\n')));
    const parts = diffArrays(old, fresh, { maxEditLength: LONGEST_EDIT }) ?? [
      { value: old, added: false, removed: true },
      { value: fresh, added: true, removed: false },
    ];
    const lines = parts.flatMap(({ value, added, removed }) =>
      value.map((line) => `${added ? '+' : removed ? '-' : ' '}${line}`),
    );
    return { lines, fields: ['old_string', 'new_string'] };
  }
  if ((tool !== 'Write' && tool !== 'Append') || typeof content !== 'string' || content === '') return undefined;
  const lines = content.split('\n').map((line) => `+${line}`);
  return { lines: content.endsWith('\n') ? lines.slice(0, -1) : [...lines, NO_LINE_END], fields: ['content'] };
}

/** Each line begins with `+`, `-` or a space. Any other is a remark. */
export function Diff({ lines }: { lines: string[] }): VNode {
  const hasLineEnd = (index: number): boolean => isContent(lines[index]) && lines[index + 1] !== NO_LINE_END;
  const isCrlf = (index: number): boolean => hasLineEnd(index) && lines[index]?.endsWith('\r') === true;
  const ended = [...lines.keys()].filter(hasLineEnd);
  const areAllCrlf = ended.length > 0 && ended.every(isCrlf);
  return (
    <div class="diff">
      {areAllCrlf && <div class="remark">Lines end with CRLF</div>}
      {lines.map((line, index) =>
        isContent(line) ? (
          <div key={index} class={KINDS[line.charAt(0)]}>
            <span class="sign">{line.charAt(0)}</span>
            <Revealed text={line.slice(1, isCrlf(index) ? -1 : undefined)} />
            {isCrlf(index) && !areAllCrlf && <mark class="line-end">CRLF</mark>}
          </div>
        ) : (
          <div key={index} class="remark">
            {line}
          </div>
        ),
      )}
    </div>
  );
}

function isContent(line = ''): boolean {
  return line.charAt(0) in KINDS;
}
