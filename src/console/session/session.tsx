/** One session: its conversation, with the details beside it or, on a narrow screen, in its place. */
import type { VNode } from 'preact';
import { useContext, useLayoutEffect, useMemo, useState } from 'preact/hooks';
import type { SessionSummary, WaitingMessage } from '../../contract/pages.js';
import type { SessionStatus } from '../../contract/result.js';
import { CallerContext, useMay } from '../data/account.js';
import { type Message, removeSent, send, useMessage } from '../data/drafts.js';
import { post, sessionPath } from '../data/http.js';
import { useLoaded } from '../data/loading.js';
import { LIST_LINK, NEW_LINK, sessionLink, useHandover } from '../data/route.js';
import { halted, type Timeline } from '../data/timeline.js';
import { type Reading, useTimeline } from '../data/use-timeline.js';
import { Details } from '../details/details.js';
import { OutsideLink, Problem } from '../parts/controls.js';
import { dollars, plural } from '../parts/format.js';
import { Icon } from '../parts/icon.js';
import { hasOpened, isUnfinished, State } from '../parts/state.js';
import { Composer } from './composer.js';
import { Conversation, Queued } from './conversation.js';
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

  // A session that is still opening has a status, and nothing else yet.
  const isOpening = error?.status === 404 && !summary;
  const opening = useLoaded<SessionStatus>(isOpening ? sessionPath(id) : undefined, { everyMs: REFRESH_MS });
  const handover = useHandover();

  const inTurn = summary !== undefined && isUnfinished(summary);
  const { name: sender } = useContext(CallerContext);
  const asWaiting = ({ id, text, files }: Message): WaitingMessage => ({ id, text, sender, files: files.length });
  const [sent, setSent] = useState(handover.sent ? [asWaiting(handover.sent)] : []);
  const isStopped = summary?.state === 'stopped';
  // Only a live event names the message that it takes up. None comes for what the first page has, or a stopped workflow had.
  useLayoutEffect(() => timeline && setSent([]), [timeline === undefined, isStopped]);
  const { value: inbox } = useLoaded<{ messages: WaitingMessage[] }>(inTurn ? sessionPath(id, 'inbox') : undefined, {
    version: `${version?.at} ${sent.length}`,
    everyMs: REFRESH_MS,
  });
  const [showsDetails, setShowsDetails] = useState(false);
  const maySend = useMay('send') && summary?.parent === undefined;
  const neverOpened = summary !== undefined && !hasOpened(summary);

  async function sendMessage(message: Message): Promise<void> {
    await send(id, message);
    removeSent(id, message);
    setSent((before) => [...before, asWaiting(message)]);
  }

  if (error?.status === 404 && summary) return <Missing id={id} title="This session has been deleted" />;
  if (isOpening && opening.error?.status === 404) return <Missing id={id} title={`There is no session ${id}`} />;
  const problem = [feedError, error, isOpening ? opening.error : undefined].find(
    (one) => one && one.status !== 404,
  )?.message;
  return (
    <main class="session" data-shows={showsDetails ? 'details' : 'conversation'}>
      <Header id={id} summary={summary} showsDetails={showsDetails} onShowDetails={setShowsDetails} />
      <Problem>{problem && `${problem} Trying again…`}</Problem>
      <div class="talk">
        {timeline && (
          <Conversation
            timeline={isStopped ? halted(timeline) : timeline}
            waiting={isStopped ? [] : stillWaiting((inTurn && inbox?.messages) || [], sent, timeline)}
            hasWorker={summary?.unservedQueue === undefined}
            bookmark={visit}
            sentCount={sent.length}
            loadEarlier={loadEarlier}
          />
        )}
        {!timeline && (
          <div class="scroller">
            <section class="conversation" aria-label="Conversation">
              {sent.map((message) => (
                <Queued key={message.id} message={message} obstacle="the session to open" />
              ))}
              <p class="working">{(isOpening && opening.value?.detail) || 'Loading…'}</p>
            </section>
          </div>
        )}
        {/* A message would open it with the worker's defaults, and not the workspace and permissions that were asked for. */}
        {maySend && neverOpened && (
          <p class="composer muted">
            <span>
              This session could not open. <a href={NEW_LINK}>Start another</a>
            </span>
          </p>
        )}
        {maySend && !neverOpened && (
          <Composer
            session={id}
            placeholder={inTurn ? 'Steer the turn…' : 'Send a message…'}
            takesFocus={handover.isTyping}
            onSend={sendMessage}
            onInterrupt={inTurn || isOpening ? () => post(sessionPath(id, 'interrupt')) : undefined}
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

function Missing({ id, title }: { id: string; title: string }): VNode {
  const { text } = useMessage(id);
  return (
    <main class="start">
      <div class="new-session">
        <h1>{title}</h1>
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
