/** A tool call in one line, which unfolds to its input and output. While it runs, its latest output shows. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { CallOutcome } from '../../contract/events.js';
import type { ResultItem } from '../../contract/transcript.js';
import { type ShownCall, visibleLine } from '../../view/index.js';
import { sessionPath } from '../data/http.js';
import { useLoaded } from '../data/loading.js';
import type { CallRow } from '../data/timeline.js';
import { Download, Loading } from '../parts/controls.js';
import { Icon, type IconName } from '../parts/icon.js';
import { CallInput, Revealed } from '../parts/verbatim.js';

const ICONS: Record<CallOutcome | 'running' | 'waiting', IconName> = {
  waiting: 'clock',
  running: 'spinner',
  done: 'check',
  error: 'cross',
  denied: 'cross',
  interrupted: 'stop',
  unknown: 'warning',
};

/** A call that has no result yet. It `waits` where nothing is being done for it. */
export type OpenCall = ShownCall & { waits: boolean };

export function CallView({ row, live }: { row: CallRow & { owner: string }; live?: OpenCall }): VNode {
  const { call, end, owner } = row;
  const [open, setOpen] = useState(false);
  const outcome = end?.outcome ?? (live ? (live.waits ? 'waiting' : 'running') : 'unknown');
  const printing = live ? [...live.tail, visibleLine(live.partial)].join('\n').trimEnd() : '';
  return (
    <div class={`call ${outcome}`}>
      <details onToggle={(event) => setOpen(event.currentTarget.open)}>
        <summary>
          <Icon name={ICONS[outcome]} />
          <strong>{call.tool}</strong>
          <span class="subject">
            <Revealed text={call.label.slice(`${call.tool}: `.length)} />
          </span>
          {outcome !== 'done' && outcome !== 'running' && <span class="outcome">{outcome}</span>}
          <Icon name="next" />
        </summary>
        {open && (
          <div class="unfolded">
            <CallInput tool={call.tool} input={call.input} />
            {end && <Result owner={owner} entry={end.entry} />}
          </div>
        )}
      </details>
      {printing && <pre class="printing">{printing}</pre>}
    </div>
  );
}

function Result({ owner, entry }: { owner: string; entry: string }): VNode {
  const loaded = useLoaded<ResultItem>(sessionPath(owner, 'entries', entry));
  const result = loaded.value;
  return (
    <div class="result">
      <Loading of={loaded} />
      {result?.content.map((block, index) => {
        if (block.type === 'text') return <pre key={index}>{block.text.split('\n').map(visibleLine).join('\n')}</pre>;
        if (block.type === 'document') return <small key={index}>A document ({block.mediaType})</small>;
        return <img key={index} src={`data:${block.mediaType};base64,${block.data}`} alt="What the tool returned" />;
      })}
      {result?.dataRef && (
        <Download session={owner} dataRef={result.dataRef}>
          Save the whole output
        </Download>
      )}
      {result?.answeredBy && <small>Answered by {result.answeredBy}</small>}
    </div>
  );
}
