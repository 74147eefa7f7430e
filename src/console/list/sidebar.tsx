/** The left column: the filter, the sessions, and who is signed in. */
import type { VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { CallerContext, may } from '../data/caller.js';
import { LIST_LINK, NEW_LINK } from '../data/route.js';
import { setToken } from '../data/token.js';
import { Icon } from '../parts/icon.js';
import { statesOf } from '../parts/state.js';
import { useFocusKey } from '../parts/use-focus-key.js';
import { SessionList } from './session-list.js';

const FILTERS = { All: [], 'Needs you': statesOf('needs'), Active: statesOf('busy'), Failed: statesOf('bad') };

export function Sidebar({ current }: { current?: string }): VNode {
  const caller = useContext(CallerContext);
  const [search, setSearch] = useState('');
  const [states, setStates] = useState<string[]>(FILTERS.All);
  const searchBox = useFocusKey<HTMLInputElement>('/');

  return (
    <nav class="sidebar" aria-label="Sessions" onKeyDown={moveFocus}>
      <header>
        <a class="brand" href={LIST_LINK}>
          <img src="icon.svg" alt="" width="24" height="24" /> Perdure
        </a>
        {may(caller, 'send') && (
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
          <button key={name} type="button" aria-pressed={its === states} onClick={() => setStates(its)}>
            {name}
          </button>
        ))}
      </div>
      <SessionList search={search} state={states.join()} current={current} />
      <footer>
        <span>
          {caller.name} · may {caller.role}
        </span>
        <button type="button" class="bare" onClick={() => setToken()}>
          Sign out
        </button>
      </footer>
    </nav>
  );
}

/** The arrows go from the filter through the sessions. */
function moveFocus(event: KeyboardEvent): void {
  if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
  event.preventDefault();
  const stops = [...document.querySelectorAll<HTMLElement>('.sidebar input, .sessions a')];
  const here = stops.findIndex((stop) => stop.matches(':focus'));
  stops[here + (event.key === 'ArrowDown' ? 1 : -1)]?.focus();
}
