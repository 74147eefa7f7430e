/** The left column: the filter, the sessions, and who is signed in. */
import type { VNode } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import type { SessionPage, SessionSummary } from '../contract/pages.js';
import { grouped } from '../policy/text.js';
import { CallerContext, setToken, useMay } from './data/account.js';
import { eraseDrafts, useDraft } from './data/drafts.js';
import { withQuery } from './data/http.js';
import { useAction, useLoaded } from './data/loading.js';
import { LIST_LINK, NEW_LINK, navigate, SCHEDULES_LINK, sessionLink } from './data/route.js';
import { Problem } from './parts/controls.js';
import { useFocusKey } from './parts/focus.js';
import { ago, dollars } from './parts/format.js';
import { Icon } from './parts/icon.js';
import { labelOf, State, statesOf } from './parts/state.js';

const REFRESH_MS = 1500;
const NEEDS_REFRESH_MS = 3000;
const PAGE = 50;
/** The largest page that the API gives. Older sessions are found with the filter. */
const MOST = 1000;

type Query = Record<string, string>;

const FILTERS = {
  All: {},
  'Needs you': { needsPerson: 'true' },
  Active: { needsPerson: 'false', state: statesOf('busy').join() },
  Failed: { state: statesOf('bad').join() },
} satisfies Record<string, Query>;

export function Sidebar({ current, problem }: { current?: string; problem?: string }): VNode {
  const caller = useContext(CallerContext);
  const [search, setSearch] = useState('');
  const [filter, setFilter] = useState<Query>(FILTERS.All);
  const searchBox = useFocusKey<HTMLInputElement>('/');
  const notifications = useNotifications(current);
  const signOut = (): void => {
    eraseDrafts();
    setToken();
  };

  return (
    <nav class="sidebar" aria-label="Sessions" onKeyDown={moveFocus}>
      <header>
        <a class="brand" href={LIST_LINK}>
          <img src="icon.svg" alt="" width="24" height="24" /> Perdure
        </a>
        {useMay('approve') && (
          <a class="button bare" href={SCHEDULES_LINK} aria-label="Schedules" title="Schedules">
            <Icon name="clock" />
          </a>
        )}
        {useMay('send') && (
          <a class="button" href={NEW_LINK} aria-label="New session">
            <Icon name="plus" /> New
          </a>
        )}
      </header>
      <input
        ref={searchBox}
        type="search"
        aria-label="Filter sessions"
        placeholder="Filter by title or id"
        maxLength={200}
        value={search}
        onInput={(event) => setSearch(event.currentTarget.value)}
      />
      <div class="segments">
        {Object.entries(FILTERS).map(([name, its]) => (
          <button key={name} type="button" aria-pressed={its === filter} onClick={() => setFilter(its)}>
            {name}
          </button>
        ))}
      </div>
      <SessionList query={search ? { ...filter, search } : filter} current={current} />
      <Problem>{notifications.problem ?? problem}</Problem>
      <footer>
        <span>
          {caller.name} · may {caller.role}
        </span>
        <button
          type="button"
          class="bare"
          aria-label="Notify me"
          title="Notify me when a session needs a person"
          aria-pressed={notifications.isOn}
          onClick={notifications.toggle}
        >
          <Icon name="bell" />
        </button>
        <button type="button" class="bare" onClick={signOut}>
          Sign out
        </button>
      </footer>
    </nav>
  );
}

function listPath(query: Record<string, string | number>): string {
  return withQuery('v1/sessions', { ...query, subagents: 'false' });
}

/** The server puts those that need a person first. */
function SessionList({ query, current }: { query: Query; current?: string }): VNode {
  const [limit, setLimit] = useState(PAGE);
  const path = listPath({ ...query, limit });
  const { value: page, error } = useLoaded<SessionPage>(path, { everyMs: REFRESH_MS, version: current });
  return (
    <div class="sessions">
      <Problem>{error?.message}</Problem>
      {page?.live === false && <Problem>Temporal does not answer, so states may be out of date.</Problem>}
      <ul>
        {page?.sessions.map((session) => (
          <Listed key={session.id} session={session} isCurrent={session.id === current} />
        ))}
        {page?.next && (
          <li key={`after ${page.sessions.length}`} class="empty">
            {grouped(page.sessions.length)} of {grouped(page.total)}{' '}
            {page.sessions.length < MOST && (
              <button type="button" onClick={() => setLimit(Math.min(page.sessions.length * 2, MOST))}>
                Show more
              </button>
            )}
          </li>
        )}
      </ul>
      {page?.total === 0 && <p class="empty">{query === FILTERS.All ? 'No sessions yet.' : 'No session matches.'}</p>}
    </div>
  );
}

function Listed({ session, isCurrent }: { session: SessionSummary; isCurrent: boolean }): VNode {
  return (
    <li>
      <a href={sessionLink(session.id)} aria-current={isCurrent ? 'page' : undefined}>
        <span class="title">{session.title || session.id}</span>
        <State session={session} />
        <span class="figures">
          {dollars(session.totals)} · {ago(session.updatedAt)}
        </span>
      </a>
    </li>
  );
}

/** Counts the sessions that need a person in the page's title and, if the person has asked for it, tells of each new one. */
function useNotifications(current?: string): { isOn: boolean; toggle(): void; problem?: string } {
  const [isWanted, setWanted] = useDraft('notify', false);
  const isOn = isWanted && 'Notification' in window && Notification.permission === 'granted';
  const { value: page } = useLoaded<SessionPage>(listPath(FILTERS['Needs you']), {
    everyMs: NEEDS_REFRESH_MS,
    whileHidden: isOn,
  });
  const { run, problem } = useAction();
  const known = useRef<string[]>(undefined);

  useEffect(() => {
    if (!page?.live) return undefined;
    // A session that is approved and soon asks again has taken a step between.
    const needOf = (session: SessionSummary): string => `${session.id} ${labelOf(session)} ${session.totals.steps}`;
    const fresh = page.sessions.filter((session) => known.current?.includes(needOf(session)) === false);
    known.current = page.sessions.map(needOf);
    const unseen = fresh.filter(({ id }) => id !== current || !document.hasFocus());
    if (isOn && unseen.length > 0) run(async () => unseen.forEach(notify));
    document.title = page.total > 0 ? `(${page.total}) Perdure` : 'Perdure';
    return () => {
      document.title = 'Perdure';
    };
  }, [page]);

  async function turnOn(): Promise<void> {
    if (!isSecureContext || !('Notification' in window))
      throw new Error('Notifications need HTTPS, and a browser that has them.');
    if ((await Notification.requestPermission()) !== 'granted')
      throw new Error('The browser blocks notifications from this page.');
    setWanted(true);
  }
  return { isOn, problem, toggle: () => (isOn ? setWanted(false) : run(turnOn)) };
}

function notify(session: SessionSummary): void {
  // With the tag, several tabs show one notification between them.
  const notification = new Notification(labelOf(session), { body: session.title || session.id, tag: session.id });
  notification.onclick = () => {
    window.focus();
    navigate(sessionLink(session.id));
    notification.close();
  };
}

/** The arrows go from the filter through the sessions. */
function moveFocus(event: KeyboardEvent): void {
  if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
  event.preventDefault();
  const stops = [...document.querySelectorAll<HTMLElement>('.sidebar input, .sessions a')];
  const here = stops.findIndex((stop) => stop.matches(':focus, li:focus > a'));
  stops[here + (event.key === 'ArrowDown' ? 1 : -1)]?.focus();
}
