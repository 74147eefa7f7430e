/** What has been said and done, then what is under way, then what waits for a person. */
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { View } from '../../policy/view.js';
import type { Draft } from '../data/send.js';
import type { Timeline } from '../data/timeline.js';
import { useAction } from '../data/use-action.js';
import { Markdown } from '../parts/markdown.js';
import { Problem } from '../parts/problem.js';
import { Approval } from './approval.js';
import { Questions } from './questions.js';
import { RowView } from './row.js';
import { useScrollFromEnd } from './use-scroll.js';

interface Props {
  timeline: Timeline;
  /** Messages that the session has and has not taken up yet. */
  queued: Draft[];
  loadEarlier?: () => Promise<void>;
}

export function Conversation({ timeline: { session, rows, view, events }, queued, loadEarlier }: Props): VNode {
  const scroller = useScrollFromEnd(events[0]);
  const earlier = useAction();
  // Live text adds no event, so it leaves the rows undrawn.
  const past = useMemo(
    () => rows.map((row) => <RowView key={row.key} row={row} running={view.calls} />),
    [events.length, view.calls],
  );
  return (
    <div class="scroller" ref={scroller}>
      <section class="conversation" aria-label="Conversation">
        {loadEarlier && (
          <button type="button" class="earlier" disabled={earlier.busy} onClick={() => earlier.run(loadEarlier)}>
            Show earlier steps
          </button>
        )}
        <Problem>{earlier.problem}</Problem>
        {past}
        <Writing view={view} />
        {view.prompts.map((prompt) =>
          prompt.kind === 'approval' ? (
            <Approval key={`approval ${prompt.id}`} session={session} approval={prompt} />
          ) : (
            <Questions key={`question ${prompt.id}`} session={session} asked={prompt} />
          ),
        )}
        {queued.map(({ id, text }) => (
          <div key={id} class="message queued">
            <small>Sent, and not yet taken up</small>
            <p>{text}</p>
          </div>
        ))}
      </section>
    </div>
  );
}

function Writing({ view: { draft, reply, meter, calls } }: { view: View }): VNode | null {
  if (reply) return <Markdown text={reply} />;
  if (draft) {
    return (
      <div class={`draft ${draft.kind}`} aria-busy="true">
        <Markdown text={draft.text} />
      </div>
    );
  }
  return meter && calls.length === 0 ? <p class="working">Working…</p> : null;
}
