/** The right column: where a session stands. None of it depends on which pages of the conversation are loaded. */
import type { VNode } from 'preact';
import type { SessionPage, SessionSummary } from '../../contract/pages.js';
import type { Todo } from '../../contract/waiting.js';
import { sessionPath, withQuery } from '../data/http.js';
import { type Loaded, useLoaded } from '../data/loading.js';
import { sessionLink } from '../data/route.js';
import { latestModel, latestPlan, type Timeline } from '../data/timeline.js';
import { Loading } from '../parts/controls.js';
import { Icon } from '../parts/icon.js';
import { hasOpened, isUnfinished, State } from '../parts/state.js';
import { Actions } from './actions.js';
import { Files } from './files.js';
import { Steps } from './plot.js';

const SUBAGENTS_REFRESH_MS = 2000;
const MOST_SUBAGENTS = 1000;
const TODO_ICONS = { pending: 'ring', in_progress: 'next', completed: 'done' } as const;

export function Details({ summary, timeline }: { summary: SessionSummary; timeline: Timeline }): VNode {
  const { id, workspace, unservedQueue, totals, state } = summary;
  const subagents = useSubagents(timeline);
  // The summary hears of a new model only when the turn ends.
  const model = latestModel(timeline) ?? summary.model;
  const facts = Object.entries({ Id: id, Model: model, Workspace: workspace, 'No worker polls': unservedQueue });
  // Files change with the session's steps, with its subagents', and when somebody takes changes back.
  const filesVersion = [
    totals.steps,
    state,
    timeline.events.findLast(({ type }) => type === 'undone')?.at,
    subagents.value?.sessions.map((subagent) => `${subagent.state} ${subagent.updatedAt}`),
  ].join();
  return (
    <aside class="details" aria-label="Details">
      <Plan timeline={timeline} />
      <Steps session={id} version={totals.steps} />
      {summary.parent === undefined && hasOpened(summary) && <Files session={id} version={filesVersion} />}
      <Subagents loaded={subagents} />
      <section aria-label="Session">
        <h2>Session</h2>
        <dl class="fields">
          {facts
            .filter(([, value]) => value)
            .map(([name, value]) => (
              <div key={name}>
                <dt>{name}</dt>
                <dd>{value}</dd>
              </div>
            ))}
        </dl>
        {summary.parent === undefined && <Actions summary={summary} />}
      </section>
    </aside>
  );
}

function Plan({ timeline }: { timeline: Timeline }): VNode | null {
  const told = latestPlan(timeline);
  const stored = useLoaded<{ todos: Todo[] }>(told ? undefined : sessionPath(timeline.session, 'plan'));
  const todos = told ?? stored.value?.todos ?? [];
  if (todos.length === 0) return !told && stored.error ? <Unloaded name="Plan" loaded={stored} /> : null;
  return (
    <section aria-label="Plan">
      <h2>
        Plan
        <span>
          {todos.filter(({ status }) => status === 'completed').length} of {todos.length}
        </span>
      </h2>
      <ul class="plan">
        {todos.map(({ content, status }, index) => (
          <li key={index} class={status} title={status.replace('_', ' ')}>
            <Icon name={TODO_ICONS[status]} /> {content}
          </li>
        ))}
      </ul>
    </section>
  );
}

/** They are asked for when one starts or ends, and again and again only while one is at work. */
function useSubagents({ session, events }: Timeline): Loaded<SessionPage> {
  const latest = events.findLast((event) => event.type === 'subagent');
  const isAtWork = ({ sessions }: SessionPage): boolean =>
    // A subagent's start is told before it is stored.
    sessions.some(isUnfinished) || (latest?.state === 'started' && !sessions.some(({ id }) => id === latest.session));
  return useLoaded<SessionPage>(withQuery('v1/sessions', { parent: session, limit: MOST_SUBAGENTS }), {
    version: latest,
    everyMs: SUBAGENTS_REFRESH_MS,
    isFinal: (page) => !isAtWork(page),
  });
}

function Subagents({ loaded }: { loaded: Loaded<SessionPage> }): VNode | null {
  const subagents = loaded.value?.sessions.toSorted((a, b) => a.createdAt - b.createdAt) ?? [];
  if (subagents.length === 0)
    return !loaded.value && loaded.error ? <Unloaded name="Subagents" loaded={loaded} /> : null;
  return (
    <section aria-label="Subagents">
      <h2>Subagents</h2>
      {subagents.map((subagent) => (
        <a key={subagent.id} class="line" href={sessionLink(subagent.id)}>
          <Icon name="branch" />
          <span class="name">{subagent.title || subagent.id}</span>
          <small>
            <State session={subagent} />
          </small>
        </a>
      ))}
    </section>
  );
}

/** A section that is left out when it is empty must not seem empty when it could not be loaded. */
function Unloaded({ name, loaded }: { name: string; loaded: Loaded<unknown> }): VNode {
  return (
    <section aria-label={name}>
      <h2>{name}</h2>
      <Loading of={loaded} />
    </section>
  );
}
