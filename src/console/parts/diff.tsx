/** The lines of a unified diff. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { plural, revealed } from './format.js';

const FIRST_LINES = 1000;
const KINDS: Record<string, string> = { '+': 'added', '-': 'removed', ' ': 'same' };

export function Diff({ lines }: { lines: string[] }): VNode {
  const [limit, setLimit] = useState(FIRST_LINES);
  return (
    <div class="diff">
      {lines.slice(0, limit).map((line, index) => (
        <Line key={index} line={revealed(line)} />
      ))}
      {lines.length > limit && (
        <button type="button" onClick={() => setLimit(Infinity)}>
          Show {plural(lines.length - limit, 'more line')}
        </button>
      )}
    </div>
  );
}

function Line({ line }: { line: string }): VNode {
  const kind = KINDS[line.charAt(0)];
  if (!kind) return <div class="remark">{line}</div>;
  return (
    <div class={kind}>
      <span class="sign">{line.charAt(0)}</span>
      {line.slice(1)}
    </div>
  );
}
