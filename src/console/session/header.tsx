/** A session's title and state, and the ways out of it. */
import type { VNode } from 'preact';
import type { SessionSummary } from '../../contract/pages.js';
import { LIST_LINK, sessionLink } from '../data/route.js';
import { dollars, plural } from '../parts/format.js';
import { Icon } from '../parts/icon.js';
import { OutsideLink } from '../parts/link.js';
import { State } from '../parts/state.js';

export type LinkedSummary = SessionSummary & { temporalUrl?: string };

interface Props {
  id: string;
  summary?: LinkedSummary;
  showsDetails: boolean;
  onShowDetails(shows: boolean): void;
}

export function Header({ id, summary, showsDetails, onShowDetails }: Props): VNode {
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
            <span>{dollars(summary.totals.costUsd)}</span>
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
