/** One row of the conversation. */
import type { ComponentChildren, VNode } from 'preact';
import type { Call } from '../../policy/view.js';
import { sessionLink } from '../data/route.js';
import type { Row } from '../data/timeline.js';
import { Icon, type IconName } from '../parts/icon.js';
import { Markdown } from '../parts/markdown.js';
import { CallView } from './call.js';
import { TurnEndView } from './turn-end.js';

const ICONS = { recovery: 'recover', warning: 'warning', subagent: 'branch', aside: 'next' } as const;

export function RowView({ row, running }: { row: Row; running: Call[] }): VNode {
  const { event } = row;
  switch (row.kind) {
    case 'user':
      return (
        <div class="message">
          <small title={new Date(event.at).toLocaleString()}>
            {row.sender && `${row.sender} · `}
            {new Date(event.at).toLocaleTimeString(undefined, { timeStyle: 'short' })}
          </small>
          <p>{row.text}</p>
        </div>
      );
    case 'remark':
      return <Markdown text={row.text} />;
    case 'call':
      return <CallView row={row} live={running.find(({ id }) => id === row.call.id)} />;
    case 'waiting':
      return (
        <Notice icon="clock" topic="aside">
          Waiting until {new Date(row.until).toLocaleString()}
          {row.reason && `: ${row.reason}`}
        </Notice>
      );
    case 'notice':
      return (
        <Notice icon={ICONS[row.topic]} topic={row.topic}>
          {event.type === 'subagent' ? (
            <>
              Subagent {event.state}: <a href={sessionLink(event.session)}>{event.label}</a>
            </>
          ) : (
            row.text
          )}
        </Notice>
      );
    case 'turn_end':
      return <TurnEndView end={row.end} session={row.owner} />;
  }
}

function Notice({ icon, topic, children }: { icon: IconName; topic: string; children: ComponentChildren }): VNode {
  return (
    <p class={`notice ${topic}`}>
      <Icon name={icon} />
      <span>{children}</span>
    </p>
  );
}
