/** One session: its conversation, with the details beside it or, on a narrow screen, in its place. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { useMay } from '../data/caller.js';
import { get, post, sessionPath } from '../data/http.js';
import { type Draft, send } from '../data/send.js';
import { halted, type Timeline } from '../data/timeline.js';
import { useLoaded } from '../data/use-loaded.js';
import { useTimeline } from '../data/use-timeline.js';
import { Details } from '../details/details.js';
import { Problem } from '../parts/problem.js';
import { toneOf } from '../parts/state.js';
import { Composer } from './composer.js';
import { Conversation } from './conversation.js';
import { Header, type LinkedSummary } from './header.js';

const REFRESH_MS = 2000;
/** The events at which a session's state changes, and which are rare enough to ask for it each time. */
const TURNING_POINTS = /^(user|turn_end|waiting|approval_|question_)/;

export function Session({ id }: { id: string }): VNode {
  const { timeline, problem, loadEarlier } = useTimeline(id);
  const { value: summary } = useLoaded(
    `${id} ${timeline?.events.findLast(({ type }) => TURNING_POINTS.test(type))?.at}`,
    (signal) => get<LinkedSummary>(sessionPath(id, 'summary'), signal),
    { everyMs: REFRESH_MS },
  );
  const [showsDetails, setShowsDetails] = useState(false);
  const [sent, setSent] = useState<Draft[]>([]);
  const maySend = useMay('send') && summary !== undefined && summary.parent === undefined;
  const inTurn = summary !== undefined && ['busy', 'needs'].includes(toneOf(summary));

  async function sendDraft(draft: Draft): Promise<void> {
    await send(id, draft);
    setSent((before) => [...before, draft]);
  }

  return (
    <main class="session" data-shows={showsDetails ? 'details' : 'conversation'}>
      <Header id={id} summary={summary} showsDetails={showsDetails} onShowDetails={setShowsDetails} />
      <div class="talk">
        <Problem>{problem && `${problem} Trying again…`}</Problem>
        {timeline && (
          <Conversation
            timeline={summary?.state === 'stopped' ? halted(timeline) : timeline}
            queued={sent.filter((draft) => !isTakenUp(draft, timeline))}
            loadEarlier={loadEarlier}
          />
        )}
        {maySend && (
          <Composer
            session={id}
            placeholder={inTurn ? 'Steer the turn…' : 'Send a message…'}
            onSend={sendDraft}
            onInterrupt={inTurn ? () => post(sessionPath(id, 'interrupt')) : undefined}
          />
        )}
      </div>
      {summary && timeline && <Details summary={summary} timeline={timeline} />}
    </main>
  );
}

/** A command such as `/new` has no `user` event, and neither has a message that a hook refuses. */
function isTakenUp({ id, text }: Draft, { events }: Timeline): boolean {
  return events.some(
    (event) =>
      (event.type === 'user' && event.messageId === id) ||
      (event.type === 'turn_end' && event.messageIds.includes(id)) ||
      (event.type === 'command' && text.trim() === `/${event.command}`),
  );
}
