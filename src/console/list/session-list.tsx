/** The sessions that match a filter, kept fresh. The server puts those that need a person first. */
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { SessionPage, SessionSummary } from '../../contract/pages.js';
import { grouped } from '../../policy/text.js';
import { get, withQuery } from '../data/http.js';
import { sessionLink } from '../data/route.js';
import { useLoaded } from '../data/use-loaded.js';
import { ago, dollars } from '../parts/format.js';
import { Problem } from '../parts/problem.js';
import { State, toneOf } from '../parts/state.js';

const REFRESH_MS = 1500;
const PAGE = 50;
/** The largest page that the API gives. Older sessions are found with the filter. */
const MOST = 1000;

interface Props {
  search: string;
  state: string;
  current?: string;
}

export function SessionList({ search, state, current }: Props): VNode {
  const [limit, setLimit] = useState(PAGE);
  const path = withQuery('v1/sessions', { search, state, limit, subagents: 'false' });
  const { value: page, error } = useLoaded(path, (signal) => get<SessionPage>(path, signal), { everyMs: REFRESH_MS });
  const sessions = page?.sessions ?? [];
  const needy = sessions.filter((session) => toneOf(session) === 'needs').length;

  useEffect(() => {
    document.title = needy > 0 ? `(${needy}) Perdure` : 'Perdure';
  }, [needy]);

  return (
    <div class="sessions">
      <Problem>{error?.message}</Problem>
      {page?.live === false && <Problem>Temporal does not answer, so states may be out of date.</Problem>}
      <ul>
        {sessions.map((session) => (
          <Listed key={session.id} session={session} isCurrent={session.id === current} />
        ))}
      </ul>
      {page?.total === 0 && <p class="empty">{search || state ? 'No session matches.' : 'No sessions yet.'}</p>}
      {page?.next && (
        <p class="empty">
          {grouped(sessions.length)} of {grouped(page.total)}{' '}
          {limit < MOST && (
            <button type="button" onClick={() => setLimit(Math.min(limit * 2, MOST))}>
              Show more
            </button>
          )}
        </p>
      )}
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
          {dollars(session.totals.costUsd)} · {ago(session.updatedAt)}
        </span>
      </a>
    </li>
  );
}
