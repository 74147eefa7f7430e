/** What has been said and done, then what is under way, then what waits: messages for the session, and the session for a person. */
import type { VNode } from 'preact';
import { useLayoutEffect, useMemo } from 'preact/hooks';
import type { WaitingMessage } from '../../contract/pages.js';
import type { View } from '../../view/index.js';
import { useAction } from '../data/loading.js';
import type { Timeline } from '../data/timeline.js';
import { Problem } from '../parts/controls.js';
import { plural } from '../parts/format.js';
import { Icon } from '../parts/icon.js';
import { Markdown } from '../parts/markdown.js';
import { Approval } from './approval.js';
import { Questions } from './questions.js';
import { RowView } from './row.js';
import { type Bookmark, useScroll } from './use-scroll.js';

interface Props {
  timeline: Timeline;
  waiting: WaitingMessage[];
  hasWorker: boolean;
  bookmark: Bookmark;
  /** How many messages the reader has sent. Each takes them to the end. */
  sentCount: number;
  loadEarlier?: () => Promise<void>;
}

export function Conversation({ timeline, waiting, hasWorker, bookmark, sentCount, loadEarlier }: Props): VNode {
  const { session, rows, view, events } = timeline;
  const scroll = useScroll(bookmark, events[0]);
  const earlier = useAction();
  useLayoutEffect(() => {
    if (sentCount > 0) scroll.goToEnd();
  }, [sentCount]);

  const prompt = view.prompts.find((each) => each.session === session);
  // Live text adds no event, so it leaves the rows undrawn.
  const past = useMemo(() => {
    // Of a step's calls, only subagents go on while one waits for a person.
    const waits = (tool: string): boolean =>
      !hasWorker || tool === 'Wait' || (prompt !== undefined && tool !== 'Agent');
    const running = view.calls.map((call) => ({ ...call, waits: waits(call.tool) }));
    return rows.map((row) => <RowView key={row.key} row={row} running={running} />);
  }, [events.length, view.calls, prompt, hasWorker]);
  const obstacle = !hasWorker ? 'a worker' : prompt ? `the ${prompt.kind}` : 'the step to end';

  return (
    <div class="scroller" ref={scroll.ref}>
      <section class="conversation" aria-label="Conversation">
        {loadEarlier && (
          <button type="button" class="earlier" aria-disabled={earlier.busy} onClick={() => earlier.run(loadEarlier)}>
            Show earlier steps
          </button>
        )}
        <Problem>{earlier.problem}</Problem>
        {past}
        <Writing view={view} hasWorker={hasWorker} />
        {view.prompts.map((prompt) =>
          prompt.kind === 'approval' ? (
            <Approval key={`approval ${prompt.id}`} session={session} approval={prompt} />
          ) : (
            <Questions key={`question ${prompt.id}`} session={session} asked={prompt} />
          ),
        )}
        {waiting.map((message) => (
          <Queued key={message.id} message={message} obstacle={obstacle} />
        ))}
      </section>
      <div class="jump">
        {!scroll.isAtEnd && (
          <button type="button" class={view.prompts.length > 0 ? 'primary' : undefined} onClick={scroll.goToEnd}>
            <Icon name="down" /> {view.prompts.length > 0 ? 'Waiting for you' : 'Latest'}
          </button>
        )}
      </div>
    </div>
  );
}

export function Queued({ message, obstacle }: { message: WaitingMessage; obstacle: string }): VNode {
  const { text, sender, delivery, files } = message;
  return (
    <div class="message queued">
      <small>
        {sender && `${sender} · `}
        {files > 0 && `${plural(files, 'file')} · `}
        waits for {delivery === 'queue' ? 'the turn to end' : obstacle}
      </small>
      {text && <p>{text}</p>}
    </div>
  );
}

function Writing({
  view: { draft, reply, meter, calls },
  hasWorker,
}: {
  view: View;
  hasWorker: boolean;
}): VNode | null {
  if (reply) return <Markdown text={reply} />;
  if (draft) {
    return (
      <div class={`draft ${draft.kind}`} aria-busy="true">
        <Markdown text={draft.text} />
      </div>
    );
  }
  return meter && hasWorker && calls.length === 0 ? <p class="working">Working…</p> : null;
}
