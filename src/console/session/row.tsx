/** One row of the conversation. */
import type { ComponentChildren, VNode } from 'preact';
import type { TurnEnd } from '../../contract/result.js';
import type { UserItem } from '../../contract/transcript.js';
import { sourceLabel } from '../../policy/labels.js';
import { sessionPath } from '../data/http.js';
import { useLoaded } from '../data/loading.js';
import { sessionLink } from '../data/route.js';
import type { Row } from '../data/timeline.js';
import { Download, Loading, OutsideLink } from '../parts/controls.js';
import { dollars, plural } from '../parts/format.js';
import { Icon, type IconName } from '../parts/icon.js';
import { Markdown } from '../parts/markdown.js';
import { CallView, type OpenCall } from './call.js';

const ICONS = { recovery: 'recover', warning: 'warning', subagent: 'branch', aside: 'next' } as const;
const OUTCOMES = { answered: 'Answered', interrupted: 'Interrupted', failed: 'Failed' };

export function RowView({ row, running }: { row: Row; running: OpenCall[] }): VNode {
  const { event } = row;
  switch (row.kind) {
    case 'user':
      return <Message row={row} />;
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

function Message({ row: { text, sender, event, owner } }: { row: Row & { kind: 'user' } }): VNode {
  const { at, id, attached = [], hasPictures } = event;
  return (
    <div class="message">
      <small title={new Date(at).toLocaleString()}>
        {sender && `${sender} · `}
        {new Date(at).toLocaleTimeString(undefined, { timeStyle: 'short' })}
      </small>
      {text && <p>{text}</p>}
      {hasPictures && id && <Pictures path={sessionPath(owner, 'entries', id)} />}
      <div class="attached">
        {attached.map(({ name, ref }, index) =>
          ref ? (
            <Download key={index} session={owner} dataRef={ref} fileName={name}>
              <Icon name="attach" /> {name}
            </Download>
          ) : (
            <small key={index}>
              <Icon name="attach" /> {name}
            </small>
          ),
        )}
      </div>
    </div>
  );
}

/** As the model saw them. Only the whole entry has their data. */
function Pictures({ path }: { path: string }): VNode {
  const loaded = useLoaded<UserItem>(path);
  const pictures = loaded.value?.content.flatMap((block) => (block.type === 'image' ? [block] : [])) ?? [];
  return (
    <div class="attached">
      <Loading of={loaded} />
      {pictures.map(({ mediaType, data }, index) => (
        <img key={index} src={`data:${mediaType};base64,${data}`} alt="Attached to the message" />
      ))}
    </div>
  );
}

/** A turn's answer or failure, with what it cited and cost. */
function TurnEndView({ end, session }: { end: TurnEnd; session: string }): VNode {
  const figures = [OUTCOMES[end.outcome], plural(end.steps, 'step'), dollars(end), end.model];
  return (
    <div class="turn-end">
      {end.text && <Markdown text={end.text} />}
      {end.textRef && (
        <Download session={session} dataRef={end.textRef}>
          Save the whole answer
        </Download>
      )}
      {end.sources && (
        <ol class="sources" aria-label="Sources">
          {end.sources.map((source) => (
            <li key={sourceLabel(source)}>
              <OutsideLink to={source.url}>{sourceLabel(source)}</OutsideLink>
            </li>
          ))}
        </ol>
      )}
      {end.outcome === 'failed' && (
        <p class="problem">
          <strong>{end.failure.error}</strong> {end.failure.error_details}
        </p>
      )}
      <p class="rule">{figures.filter(Boolean).join(' · ')}</p>
    </div>
  );
}
