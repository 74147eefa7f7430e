/** Every field of a call's input, with a change to a file as a diff. */
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { JsonObject } from '../../contract/blocks.js';
import { changeOf } from '../../policy/change.js';
import { Diff } from '../parts/diff.js';
import { revealed } from '../parts/format.js';

export function CallInput({ tool, input }: { tool: string; input: JsonObject }): VNode {
  const change = useMemo(() => changeOf(tool, input), [tool, input]);
  const fields = Object.entries(input).filter(([name]) => !change?.fields.includes(name));
  return (
    <>
      <dl class="fields">
        {fields.map(([name, value]) => (
          <div key={name}>
            <dt>{revealed(name)}</dt>
            <dd>{revealed(typeof value === 'string' ? value : JSON.stringify(value, null, 2))}</dd>
          </div>
        ))}
      </dl>
      {change && <Diff lines={change.lines} />}
    </>
  );
}
