/**
 * What a person is shown of a session. `fold` takes its events one at a time, and gives the items that each adds to the
 * record, and the `View` of what is still under way. A front end only draws the two, and must make their text inert.
 */
import type { JsonObject } from '../contract/blocks.js';
import type { CallOutcome, EventBody } from '../contract/events.js';
import type { PendingApproval, SessionStatus, TurnEnd } from '../contract/result.js';
import type { PendingQuestion, Todo } from '../contract/waiting.js';
import { recoveryLabel } from '../policy/labels.js';
import { clip, endOf, grouped, oneLine } from '../policy/text.js';

const DRAFT_CHARACTERS = 8000;
/** A code block's fence, and what follows it on its line. */
const FENCE = /^[ \t]*(`{3,100}(?!.*`)|~{3,100})(.*)$/gm;
const TAIL_LINES = 4;
const LINE_CHARACTERS = 2000;
const REMEMBERED_PROMPTS = 200;
/** Colours and cursor movements, which commands print by habit. */
const CONTROL_SEQUENCE = new RegExp(`${'\x1b'}\\[[0-9;?]*[a-zA-Z]`, 'g');

type EventOf<Type extends EventBody['type']> = Extract<EventBody, { type: Type }>;

export interface ShownCall {
  id: string;
  tool: string;
  label: string;
  /** Each string is cut to 2,000 characters. */
  input: JsonObject;
  /** The last few whole lines that it has printed, of `lineCount` in all. */
  tail: string[];
  lineCount: number;
  /** The line that it is still printing, as it came. `visibleLine` cleans it. */
  partial: string;
  /** It was put up for approval, so the person has seen its input. */
  reviewed: boolean;
}

/** Something that waits for a person. */
export type Prompt = ({ kind: 'approval' } & PendingApproval) | ({ kind: 'question' } & PendingQuestion);

/** Once given, an item is never changed or withdrawn. */
export type Item =
  | { kind: 'user'; text: string; sender?: string }
  /** What the model said on the way, in Markdown. Its answer comes with `turn_end`. */
  | { kind: 'remark'; text: string }
  | { kind: 'call_start'; call: ShownCall }
  /** For a front end that keeps all output. One that keeps only a call's `tail` skips these. */
  | { kind: 'output'; lines: string[] }
  | { kind: 'call_end'; call: ShownCall; outcome: CallOutcome; preview: string }
  | { kind: 'plan'; todos: Todo[] }
  | { kind: 'waiting'; until: number; reason?: string }
  | { kind: 'notice'; topic: 'recovery' | 'warning' | 'subagent' | 'aside'; text: string }
  | { kind: 'turn_end'; end: TurnEnd }
  | Prompt;

export interface View {
  /** The end of the reply that is being written. A retry may withdraw it. */
  draft?: { kind: 'text' | 'thinking'; text: string };
  /** A whole reply, which is the answer if the turn ends now, and else a remark. */
  reply?: string;
  calls: ShownCall[];
  /** Oldest first. */
  prompts: Prompt[];
  /** The ids of the latest prompts, since one may be heard of both from its event and from a status. */
  known: string[];
  plan: Todo[];
  /** The latest request of the present turn. */
  meter?: Pick<EventOf<'request'>, 'model' | 'contextTokens' | 'window' | 'costUsd' | 'unpricedRequests'>;
}

export interface Folded {
  view: View;
  items: Item[];
}

export const EMPTY_VIEW: View = { calls: [], prompts: [], known: [], plan: [] };

/** `session` is the one whose event this is. The view that is given is not changed. */
export function fold(view: View, event: EventBody, session: string): Folded {
  const turnGoesOn = event.type === 'request' || event.type === 'tool_start' || event.type === 'user';
  if (!turnGoesOn || view.reply === undefined) return apply(view, event, session);
  const text = view.reply.trim();
  const next = apply({ ...view, reply: undefined }, event, session);
  return text === '' ? next : { view: next.view, items: [{ kind: 'remark', text }, ...next.items] };
}

/** For one who joins midway: the events, long past, that the session's present state comes from. */
export function eventsBehind(status: SessionStatus): EventBody[] {
  const { plan = [], waitingUntil, pendingApprovals, pendingQuestions = [] } = status;
  const events: EventBody[] = [];
  if (plan.some((todo) => todo.status !== 'completed')) events.push({ type: 'plan', todos: plan });
  if (waitingUntil !== undefined) events.push({ type: 'waiting', until: waitingUntil });
  for (const approval of pendingApprovals) events.push({ type: 'approval_requested', approval });
  for (const question of pendingQuestions) events.push({ type: 'question_asked', question });
  return events;
}

/** Whether the prompt waits no longer after this event of `session`. */
export function settles(event: EventBody, session: string, prompt: Pick<Prompt, 'kind' | 'id' | 'session'>): boolean {
  if (event.type === 'approval_answered') return prompt.kind === 'approval' && prompt.id === event.approvalId;
  if (event.type === 'question_answered') return prompt.kind === 'question' && prompt.id === event.questionId;
  if (event.type === 'subagent') return event.state !== 'started' && prompt.session === event.session;
  // A background subagent outlives the turn, and so does what it asks.
  return event.type === 'turn_end' && prompt.session === session;
}

/** A line of a command's output as a terminal would leave it: without colours, and a progress bar in its last state. */
export function visibleLine(line: string): string {
  return line.replace(CONTROL_SEQUENCE, '').split('\r').findLast(Boolean) ?? '';
}

function apply(view: View, event: EventBody, session: string): Folded {
  const change = (changes: Partial<View>, items = itemsFor(event)): Folded => ({
    view: { ...view, ...changes },
    items,
  });
  const settle = (): Partial<View> => ({ prompts: view.prompts.filter((prompt) => !settles(event, session, prompt)) });
  switch (event.type) {
    case 'request': {
      const { model, contextTokens, window, costUsd, unpricedRequests } = event;
      return change({ draft: undefined, meter: { model, contextTokens, window, costUsd, unpricedRequests } });
    }
    case 'delta': {
      const before = view.draft?.kind === event.kind ? view.draft.text : '';
      return change({ draft: { kind: event.kind, text: endOfDraft(before + event.text) } });
    }
    case 'retry':
      return change({ draft: undefined });
    case 'message':
      return change({ draft: undefined, reply: event.text });
    case 'tool_start':
      return startCall(view, event);
    case 'tool_output':
      return addOutput(view, event);
    case 'tool_end':
      return endCall(view, event);
    case 'approval_requested':
      return addPrompt(view, { kind: 'approval', ...event.approval });
    case 'question_asked':
      return addPrompt(view, { kind: 'question', ...event.question });
    case 'approval_answered':
    case 'question_answered':
    case 'subagent':
      return change(settle());
    case 'plan':
      return change({ plan: event.todos });
    case 'turn_end': {
      const over = { draft: undefined, reply: undefined, meter: undefined, calls: [] };
      return change({ ...over, ...settle() });
    }
    default:
      return change({});
  }
}

/** The end of Markdown, from the start of a line if one is near. A cut inside a code block keeps the block's fence. */
function endOfDraft(text: string): string {
  if (text.length <= DRAFT_CHARACTERS) return text;
  const end = endOf(text, DRAFT_CHARACTERS);
  const kept = end.slice(end.slice(0, LINE_CHARACTERS).indexOf('\n') + 1);
  let open: string | undefined;
  for (const [, fence = '', rest = ''] of text.slice(0, text.length - kept.length).matchAll(FENCE)) {
    if (open === undefined) open = fence;
    else if (fence.startsWith(open) && rest.trim() === '') open = undefined;
  }
  return open === undefined ? kept : `${open}\n${kept}`;
}

/** The items that owe nothing to earlier events. */
function itemsFor(event: EventBody): Item[] {
  const notice = (topic: Extract<Item, { kind: 'notice' }>['topic'], text: string): Item[] => [
    { kind: 'notice', topic, text },
  ];
  switch (event.type) {
    case 'user':
      return [{ kind: 'user', text: event.text, sender: event.sender }];
    case 'plan':
      return [{ kind: 'plan', todos: event.todos }];
    case 'waiting':
      return [{ kind: 'waiting', until: event.until, reason: event.reason }];
    case 'turn_end':
      return [{ kind: 'turn_end', end: event.end }];
    case 'retry': {
      const wait = event.delayMs === undefined ? '' : ` Trying again in ${(event.delayMs / 1000).toFixed(1)} s.`;
      return event.reason ? notice('recovery', `${oneLine(event.reason, 300)}${wait}`) : [];
    }
    case 'recovery':
      return notice('recovery', recoveryLabel(event.recovery));
    case 'warning':
      return notice('warning', event.message);
    case 'subagent':
      return notice('subagent', `Subagent ${event.state}: ${event.label} ${event.session}`);
    case 'undone':
      return notice('recovery', `Took back the changes to ${grouped(event.files)} file${event.files === 1 ? '' : 's'}`);
    case 'offloaded':
      return notice('aside', `${grouped(event.bytes)} bytes stored as ${event.dataRef}`);
    case 'cleared':
      return notice('aside', `Cleared ${event.calls} old tool results: ${grouped(event.tokens)} tokens`);
    case 'note':
      return notice('aside', `Told the model: ${oneLine(event.text, 200)}`);
    case 'suggestion':
      return notice('aside', `Next, perhaps: ${event.text}`);
    case 'hook': {
      // A failure is followed by a warning that says more.
      if (event.state !== 'started' && event.state !== 'blocked') return [];
      const message = event.message ? `: ${event.message}` : '';
      return notice('aside', `${event.event} hook ${event.name} ${event.state}${message}`);
    }
    default:
      return [];
  }
}

function startCall(view: View, { callId, tool, label, input }: EventOf<'tool_start'>): Folded {
  if (view.calls.some(({ id }) => id === callId)) return { view, items: [] };
  const call = { ...callOf(view, callId), tool, label, input };
  return { view: withCall(view, call), items: [{ kind: 'call_start', call }] };
}

function addOutput(view: View, { callId, text }: EventOf<'tool_output'>): Folded {
  const before = callOf(view, callId);
  const pieces = (before.partial + text).split('\n');
  const partial = pieces.pop() ?? '';
  const lines = pieces.map(visibleLine);
  const tail = [...before.tail, ...lines].slice(-TAIL_LINES).map((line) => clip(line, LINE_CHARACTERS));
  const call = { ...before, tail, partial, lineCount: before.lineCount + lines.length };
  return { view: withCall(view, call), items: lines.length > 0 ? [{ kind: 'output', lines }] : [] };
}

function endCall(before: View, { callId, tool, outcome, preview }: EventOf<'tool_end'>): Folded {
  const lastLineEnd = callOf(before, callId).partial === '' ? '' : '\n';
  const { view, items } = addOutput(before, { type: 'tool_output', callId, text: lastLineEnd });
  const call = callOf(view, callId);
  return {
    view: { ...view, calls: view.calls.filter(({ id }) => id !== callId) },
    items: [...items, { kind: 'call_end', call: call.tool ? call : { ...call, tool, label: tool }, outcome, preview }],
  };
}

/** One who joins midway hears of calls whose start they missed. */
function callOf({ calls }: View, id: string): ShownCall {
  const unseen = { id, tool: '', label: 'A call', input: {}, tail: [], lineCount: 0, partial: '', reviewed: false };
  return calls.find((call) => call.id === id) ?? unseen;
}

function withCall(view: View, call: ShownCall): View {
  const index = view.calls.findIndex(({ id }) => id === call.id);
  return { ...view, calls: index < 0 ? [...view.calls, call] : view.calls.with(index, call) };
}

function addPrompt(view: View, prompt: Prompt): Folded {
  // One call may need an approval before it asks its question.
  const key = `${prompt.kind} ${prompt.id}`;
  if (view.known.includes(key)) return { view, items: [] };
  const isAbout = ({ label }: ShownCall): boolean => prompt.kind === 'approval' && prompt.label === label;
  return {
    view: {
      ...view,
      calls: view.calls.map((call) => (isAbout(call) ? { ...call, reviewed: true } : call)),
      prompts: [...view.prompts, prompt],
      known: [...view.known, key].slice(-REMEMBERED_PROMPTS),
    },
    items: [prompt],
  };
}
