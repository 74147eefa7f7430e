/** The rows of a conversation. The shared fold says what each event means, and this keeps its items in order. */
import type { CallOutcome } from '../../contract/events.js';
import type { SessionStatus } from '../../contract/result.js';
import type { Todo } from '../../contract/waiting.js';
import { EMPTY_VIEW, eventsBehind, fold, type Item, type ShownCall, type View } from '../../view/index.js';
import type { Told } from '../../view/retell.js';

export interface CallRow {
  kind: 'call';
  call: ShownCall;
  /** Unset while it runs. `entry` is the id of its result. */
  end?: { outcome: CallOutcome; preview: string; entry: string };
}

type Shown = Extract<Item, { kind: 'user' | 'remark' | 'waiting' | 'notice' | 'turn_end' }>;

/** `event` is the one that made it, and `owner` the session that stores its entry and data. */
export type Row = (Shown | CallRow) & { key: string; event: Told; owner: string };

export interface Timeline {
  session: string;
  view: View;
  rows: Row[];
  /** All but live text. An earlier page is folded together with them, since a call may lie across two pages. */
  events: Told[];
}

export function emptyTimeline(session: string): Timeline {
  return { session, view: EMPTY_VIEW, rows: [], events: [] };
}

/** An event that both the transcript and the feed tell of counts once. */
export function withLater(timeline: Timeline, later: Told[]): Timeline {
  const { session } = timeline;
  const [rows, events] = [[...timeline.rows], [...timeline.events]];
  let { view } = timeline;
  for (const event of later) {
    if (event.id !== undefined && events.some(({ id, type }) => id === event.id && type === event.type)) continue;
    if (event.type !== 'delta' && event.type !== 'tool_output') events.push(event);
    const folded = fold(view, event, session);
    view = folded.view;
    for (const item of [...folded.items, ...confirmationOf(event)]) place(rows, item, event, event.owner ?? session);
  }
  return { session, view, rows, events };
}

export function withEarlier(timeline: Timeline, earlier: Told[]): Timeline {
  const { rows, events } = withLater(emptyTimeline(timeline.session), [...earlier, ...timeline.events]);
  return { ...timeline, rows, events };
}

/** Adds the prompts that began before the first page. What events have said since is newer. */
export function withStatus(timeline: Timeline, status: SessionStatus): Timeline {
  const { session, view: before } = timeline;
  const { prompts, known } = eventsBehind(status).reduce((view, event) => fold(view, event, session).view, before);
  return { ...timeline, view: { ...before, prompts, known } };
}

/** A workflow that is ended from outside sends no last event, so what was under way would seem to go on. */
export function halted(timeline: Timeline): Timeline {
  return { ...timeline, view: { ...EMPTY_VIEW, reply: timeline.view.reply } };
}

/** The plan that the events end with, if they tell of one. They are the newest, so no stored plan is later. */
export function latestPlan({ events }: Timeline): Todo[] | undefined {
  const last = events.findLast(
    (event) => event.type === 'plan' || (event.type === 'command' && event.command !== 'stop'),
  );
  return last && (last.type === 'plan' ? last.todos : []);
}

/** The model that spoke last, or that was chosen since. */
export function latestModel({ events }: Timeline): string | undefined {
  const last = events.findLast((event) => event.type === 'message' || event.type === 'model_switched');
  return last?.type === 'message' ? last.model : last?.to;
}

/** During a turn, `/model` has no answer of its own. */
function confirmationOf(event: Told): Item[] {
  if (event.type !== 'model_switched') return [];
  return [{ kind: 'notice', topic: 'aside', text: `Switched from ${event.from} to ${event.to}` }];
}

/** The last failed request is told of when it fails, and again as the reason for the turn's failure. */
function dropRepeatedReason(rows: Row[], reason: string): void {
  const start = rows.findLastIndex(({ kind }) => kind !== 'notice') + 1;
  const index = rows.findLastIndex((row) => row.kind === 'notice' && reason.includes(row.text.replace(/…$/, '')));
  if (index >= start) rows.splice(index, 1);
}

function place(rows: Row[], item: Item, event: Told, owner: string): void {
  const key = `${item.kind} ${event.type} ${event.id ?? event.at}`;
  switch (item.kind) {
    case 'call_start':
      rows.push({ kind: 'call', call: item.call, key: item.call.id, event, owner });
      break;
    case 'call_end': {
      const { call, outcome, preview } = item;
      const end = { outcome, preview, entry: event.id?.replace(/\.end$/, '') ?? '' };
      const started = rows.findLastIndex((row) => row.kind === 'call' && row.call.id === call.id && !row.end);
      rows[started < 0 ? rows.length : started] = { kind: 'call', call, end, key: call.id, event, owner };
      break;
    }
    case 'turn_end':
      if (item.end.outcome === 'failed') dropRepeatedReason(rows, item.end.failure.error_details);
      rows.push({ ...item, key, event, owner });
      break;
    case 'user':
    case 'remark':
    case 'waiting':
    case 'notice':
      rows.push({ ...item, key, event, owner });
  }
}
