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
        <div key={index} class={KINDS[line.charAt(0)] ?? 'remark'}>
          {revealed(line)}
        </div>
      ))}
      {lines.length > limit && (
        <button type="button" onClick={() => setLimit(Infinity)}>
          Show {plural(lines.length - limit, 'more line')}
        </button>
      )}
    </div>
  );
}
