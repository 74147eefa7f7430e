/** Fetches a session's steps for the plot, a page at a time from the end. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { StepPage } from '../../contract/pages.js';
import { get, sessionPath, withQuery } from '../data/http.js';
import { useLoaded } from '../data/use-loaded.js';
import { Problem } from '../parts/problem.js';
import { Plot } from './plot.js';

/** `version` changes when there are new steps. */
export function Steps({ session, version }: { session: string; version: number }): VNode {
  const [pages, setPages] = useState<string[]>([]);
  const path = withQuery(sessionPath(session, 'steps'), { page: pages.at(-1) });
  const { value, error } = useLoaded(`${path} ${version}`, (signal) => get<StepPage>(path, signal));
  const next = value?.next;
  return (
    <section aria-label="Context and cost">
      <h2>Context and cost</h2>
      <Problem>{error?.message}</Problem>
      {value && (value.steps.length > 0 ? <Plot steps={value.steps} /> : <small>No steps yet.</small>)}
      {(next || pages.length > 0) && (
        <div class="actions">
          <button type="button" disabled={!next} onClick={() => next && setPages([...new Set([...pages, next])])}>
            Earlier
          </button>
          <button type="button" disabled={pages.length === 0} onClick={() => setPages(pages.slice(0, -1))}>
            Later
          </button>
        </div>
      )}
    </section>
  );
}
