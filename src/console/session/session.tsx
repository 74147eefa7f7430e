/** One session: its conversation, with the details beside it or, on a narrow screen, in its place. */
import type { VNode } from 'preact';
import { useContext, useLayoutEffect, useMemo, useState } from 'preact/hooks';
import type { SessionSummary, WaitingMessage } from '../../contract/pages.js';
import type { SessionStatus } from '../../contract/result.js';
import { CallerContext, useMay } from '../data/account.js';
import { type Message, removeSent, send, useMessage } from '../data/drafts.js';
import { post, sessionPath } from '../data/http.js';
import { useLoaded } from '../data/loading.js';
import { LIST_LINK, sessionLink } from '../data/route.js';
import { halted, type Timeline } from '../data/timeline.js';
import { type Reading, useTimeline } from '../data/use-timeline.js';
import { Details } from '../details/details.js';
import { OutsideLink, Problem } from '../parts/controls.js';
import { dollars, plural } from '../parts/format.js';
import { Icon } from '../parts/icon.js';
import { isUnfinished, State } from '../parts/state.js';
import { Composer } from './composer.js';
import { Conversation } from './conversation.js';
import type { Bookmark } from './use-scroll.js';

const REFRESH_MS = 2000;
const REMEMBERED_VISITS = 5;
/** The events at which a session's state changes, and which are rare enough to ask for it each time. */
const TURNING_POINTS = /^(user|turn_end|waiting|approval_|question_|command|model_switched)/;

type LinkedSummary = SessionSummary & { temporalUrl?: string };

/** What is kept of a session's page, for a reader who comes back. `createdAt` tells it from a later one of the same id. */
type Visit = Reading & Bookmark & { createdAt?: number };

/** By session, the latest last. */
export type Visits = Map<string, Visit>;

export function Session({ id, visits }: { id: string; visits: Visits }): VNode {
  const [generation, setGeneration] = useState(0);
  const visit = useMemo(() => {
    const kept = (generation === 0 && visits.get(id)) || {};
    visits.delete(id);
    visits.set(id, kept);
    for (const old of [...visits.keys()].slice(0, -REMEMBERED_VISITS)) visits.delete(old);
    return kept;
  }, [generation]);
  return <Page key={generation} id={id} visit={visit} onReplaced={() => setGeneration(generation + 1)} />;
}

function Page({ id, visit, onReplaced }: { id: string; visit: Visit; onReplaced(): void }): VNode {
  const { timeline, error: feedError, loadEarlier } = useTimeline(id, visit);
  const version = timeline?.events.findLast(({ type }) => TURNING_POINTS.test(type));
  const { value: summary, error } = useLoaded<LinkedSummary>(sessionPath(id, 'summary'), {
    version,
    everyMs: REFRESH_MS,
  });
  useLayoutEffect(() => {
    visit.createdAt ??= summary?.createdAt;
    if (summary && summary.createdAt !== visit.createdAt) onReplaced();
  }, [summary]);

  const inTurn = summary !== undefined && isUnfinished(summary);
  const { name: sender } = useContext(CallerContext);
  const [sent, setSent] = useState<WaitingMessage[]>([]);
  const { value: inbox } = useLoaded<{ messages: WaitingMessage[] }>(inTurn ? sessionPath(id, 'inbox') : undefined, {
    version: `${version?.at} ${sent.length}`,
    everyMs: REFRESH_MS,
  });
  const [showsDetails, setShowsDetails] = useState(false);
  const maySend = useMay('send') && summary?.parent === undefined;

  async function sendMessage(message: Message): Promise<void> {
    await send(id, message);
    removeSent(id, message);
    setSent((before) => [...before, { id: message.id, text: message.text, sender, files: message.files.length }]);
  }

  if (error?.status === 404) return <NotStored id={id} wasStored={summary !== undefined} />;
  const problem = (feedError ?? error)?.message;
  return (
    <main class="session" data-shows={showsDetails ? 'details' : 'conversation'}>
      <Header id={id} summary={summary} showsDetails={showsDetails} onShowDetails={setShowsDetails} />
      <Problem>{problem && `${problem} Trying again…`}</Problem>
      <div class="talk">
        {timeline && (
          <Conversation
            timeline={summary?.state === 'stopped' ? halted(timeline) : timeline}
            waiting={
              summary?.state === 'stopped' ? [] : stillWaiting((inTurn && inbox?.messages) || [], sent, timeline)
            }
            hasWorker={summary?.unservedQueue === undefined}
            bookmark={visit}
            sentCount={sent.length}
            loadEarlier={loadEarlier}
          />
        )}
        {maySend && (
          <Composer
            session={id}
            placeholder={inTurn ? 'Steer the turn…' : 'Send a message…'}
            onSend={sendMessage}
            onInterrupt={inTurn ? () => post(sessionPath(id, 'interrupt')) : undefined}
          />
        )}
      </div>
      {summary && timeline && <Details summary={summary} timeline={timeline} />}
    </main>
  );
}

/**
 * The inbox, and what the reader has `sent` that is on its way from there into the conversation. A command has no event
 * that names it, so only the inbox can tell of one. A message that a hook refuses is named by its turn's end.
 */
function stillWaiting(inbox: WaitingMessage[], sent: WaitingMessage[], { events }: Timeline): WaitingMessage[] {
  const onTheirWay = sent.filter(({ id, text }) => !/^\s*\//.test(text) && !inbox.some((listed) => listed.id === id));
  const isTakenUp = ({ id }: WaitingMessage): boolean =>
    events.some(
      (event) =>
        (event.type === 'user' && event.messageId === id) ||
        (event.type === 'turn_end' && event.messageIds.includes(id)),
    );
  return [...inbox, ...onTheirWay].filter((message) => !isTakenUp(message));
}

/** A session that is still opening has a status, and nothing else yet. */
function NotStored({ id, wasStored }: { id: string; wasStored: boolean }): VNode {
  const { text } = useMessage(id);
  const { value, error } = useLoaded<SessionStatus>(wasStored ? undefined : sessionPath(id), { everyMs: REFRESH_MS });
  return (
    <main class="start">
      <div class="new-session">
        <h1>{wasStored ? 'This session has been deleted' : id}</h1>
        <p class="muted">{error?.message ?? value?.detail}</p>
        <a href={LIST_LINK}>All sessions</a>
        {text && (
          <>
            <p class="muted">You had not sent this:</p>
            <pre>{text}</pre>
          </>
        )}
      </div>
    </main>
  );
}

interface HeaderProps {
  id: string;
  summary?: LinkedSummary;
  showsDetails: boolean;
  onShowDetails(shows: boolean): void;
}

function Header({ id, summary, showsDetails, onShowDetails }: HeaderProps): VNode {
  return (
    <header>
      <a class="button bare back" href={LIST_LINK} aria-label="All sessions">
        <Icon name="back" />
      </a>
      <div class="heading">
        <h1>{summary?.title || id}</h1>
        {summary && (
          <p>
            <State session={summary} />
            <span>{dollars(summary.totals)}</span>
            <span>{plural(summary.totals.steps, 'step')}</span>
            {summary.parent && <a href={sessionLink(summary.parent)}>Parent session</a>}
            {summary.forkedFrom && <a href={sessionLink(summary.forkedFrom)}>Forked from</a>}
            {summary.temporalUrl && (
              <OutsideLink to={summary.temporalUrl}>
                Temporal UI <Icon name="external" />
              </OutsideLink>
            )}
          </p>
        )}
      </div>
      <button type="button" class="switch" aria-pressed={showsDetails} onClick={() => onShowDetails(!showsDetails)}>
        Details
      </button>
    </header>
  );
}
