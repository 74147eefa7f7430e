/** The right column: where a session stands, apart from its conversation. */
import type { VNode } from 'preact';
import type { SessionSummary } from '../../contract/pages.js';
import type { Todo } from '../../contract/waiting.js';
import { sessionLink } from '../data/route.js';
import type { Timeline } from '../data/timeline.js';
import { Icon } from '../parts/icon.js';
import { Files } from './files.js';
import { Steps } from './steps.js';

const TODO_ICONS = { pending: 'ring', in_progress: 'next', completed: 'done' } as const;

export function Details({ summary, timeline }: { summary: SessionSummary; timeline: Timeline }): VNode {
  const { id, workspace, unservedQueue, totals, state } = summary;
  // The summary hears of a downgrade only when the turn ends.
  const model = timeline.events.findLast((event) => event.type === 'message')?.model ?? summary.model;
  const facts = Object.entries({ Id: id, Model: model, Workspace: workspace, 'No worker polls': unservedQueue });
  return (
    <aside class="details" aria-label="Details">
      <Plan todos={timeline.view.plan} />
      <Steps session={id} version={totals.steps} />
      <Files session={id} version={`${totals.steps} ${state}`} />
      <Subagents timeline={timeline} />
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
      </section>
    </aside>
  );
}

function Plan({ todos }: { todos: Todo[] }): VNode | null {
  if (todos.length === 0) return null;
  return (
    <section aria-label="Plan">
      <h2>
        Plan
        <span>
          {todos.filter(({ status }) => status === 'completed').length} of {todos.length}
        </span>
      </h2>
      <ul class="plan">
        {todos.map(({ content, status }) => (
          <li key={content} class={status} title={status.replace('_', ' ')}>
            <Icon name={TODO_ICONS[status]} /> {content}
          </li>
        ))}
      </ul>
    </section>
  );
}

/** Those of the pages that are loaded, each in its latest state. */
function Subagents({ timeline }: { timeline: Timeline }): VNode | null {
  const latest = new Map(
    timeline.events.flatMap((event) => (event.type === 'subagent' ? [[event.session, event]] : [])),
  );
  if (latest.size === 0) return null;
  return (
    <section aria-label="Subagents">
      <h2>Subagents</h2>
      {[...latest.values()].map(({ session, label, state }) => (
        <a key={session} class="line" href={sessionLink(session)}>
          <Icon name="branch" />
          <span class="name">{label}</span>
          <small>{state}</small>
        </a>
      ))}
    </section>
  );
}
