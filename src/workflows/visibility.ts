/** What a session shows of itself: the `status` query, its details in the Temporal UI, its memo and its search attributes. */

import { setCurrentDetails, upsertMemo, upsertSearchAttributes, workflowInfo } from '@temporalio/workflow';
import { INBOX_MEMO, searchKeys } from '../contract/handlers.js';
import type { WaitingMessage } from '../contract/pages.js';
import type { PendingApproval, SessionState, SessionStatus, TurnEnd } from '../contract/result.js';
import type { PendingQuestion } from '../contract/waiting.js';
import type { Inbox } from '../policy/inbox.js';
import { asMarkdownText, costText, durationLabel, recoveryLabel } from '../policy/labels.js';
import { openItems } from '../policy/notes.js';
import { modelOf } from '../policy/recovery/index.js';
import { NO_TOTALS } from '../policy/spend.js';
import { clipToBytes, grouped, oneLine } from '../policy/text.js';
import { patched } from './patches.js';
import { openStages, pendingApprovals, pendingQuestions, runningCommands, type State } from './state.js';

type HostTerms = { hostQueue?: string; hostLostSeconds?: number };
type Doing = Pick<SessionStatus, 'state' | 'detail'>;

/** Frozen. Search attributes cost a history event, so they tell only these from `running`. */
export const SEARCHED_STATES: readonly SessionState[] = [
  'awaiting_approval',
  'awaiting_answer',
  'awaiting_host',
  'waiting',
  'idle',
];

/** The memo is written to history at each change, so it has only the start of the first few waiting messages. */
const SHOWN_MESSAGES = 20;
const SHOWN_BYTES = 1000;

export class StatusView {
  #doing: Doing = { state: 'starting', detail: 'Starting' };
  #hostAway = false;

  constructor(private readonly state: State) {}

  show(state: SessionState, detail: string): void {
    this.#doing = { state, detail };
    this.#hostAway = false;
    this.refresh();
  }

  setHostAway(away: boolean): void {
    this.#hostAway = away;
    this.refresh();
  }

  refresh(): void {
    const { title, settings, turn, last } = this.state;
    const status = this.status();
    setCurrentDetails(detailsOf(status, this.state));
    if (title && workflowInfo().memo?.task !== title) upsertMemo({ task: title });
    if (!settings.searchable) return;

    const coarse = SEARCHED_STATES.includes(status.state) ? status.state : 'running';
    const changed = [
      { key: searchKeys.state, value: status.state === 'finished' ? (last?.outcome ?? 'finished') : coarse },
      { key: searchKeys.model, value: status.model ?? null },
      { key: searchKeys.failure, value: turn ? null : (status.lastFailure?.error ?? null) },
    ].filter(({ key, value }) => (workflowInfo().typedSearchAttributes.get(key) ?? null) !== value);
    if (changed.length > 0) upsertSearchAttributes(changed);
  }

  status(last: TurnEnd | undefined = this.state.last): SessionStatus {
    const { recovery, turns, totals, size, inbox, subagents, jobs, hostQueue, settings } = this.state;
    const { id: model, window } = modelOf(recovery);
    const approvals = pendingApprovals(this.state);
    const questions = pendingQuestions(this.state);
    const commands = runningCommands(this.state);
    const { plan } = this.state.workingSet;
    const wait = openStages(this.state).find((stage) => stage.name === 'waiting');
    return {
      ...(this.#hostAway
        ? waitingFor({ hostQueue, hostLostSeconds: settings.hostLostSeconds })
        : (needForPerson(approvals, questions) ?? this.#doing)),
      model,
      turns,
      totals,
      context: { tokens: size.tokens, window },
      queued: inbox.waiting.length,
      pendingApprovals: approvals,
      pendingQuestions: questions,
      ...(wait && { waitingUntil: wait.deadline }),
      ...(plan.length > 0 && { plan }),
      ...(commands.length > 0 && { runningCommands: commands }),
      subagents: subagents.map(({ session, label, background }) => ({ session, label, background })),
      jobs,
      ...(last?.outcome === 'failed' ? { lastFailure: last.failure } : { lastResult: last }),
    };
  }
}

/** Lists the waiting messages in the memo, where they can be read with no worker. */
export function showInbox({ waiting }: Inbox): void {
  const messages = waiting.filter(({ subagent }) => !subagent).slice(0, SHOWN_MESSAGES);
  const shown = (workflowInfo().memo?.[INBOX_MEMO] ?? []) as WaitingMessage[];
  const isCurrent = shown.length === messages.length && messages.every(({ id }, index) => id === shown[index]?.id);
  if (isCurrent || !patched('inbox-memo')) return;
  const listed = messages.map(({ id, text, sender, delivery, attachments = [] }): WaitingMessage => {
    const start = clipToBytes(text, SHOWN_BYTES);
    return { id, text: start === text ? text : `${start}…`, sender, delivery, files: attachments.length };
  });
  upsertMemo({ [INBOX_MEMO]: listed });
}

export function openingStatus(inbox: Inbox, host: HostTerms & { hostIsAway?: boolean }): SessionStatus {
  const doing: Doing = host.hostIsAway ? waitingFor(host) : { state: 'starting', detail: 'Opening the session' };
  return {
    ...doing,
    turns: 0,
    totals: NO_TOTALS,
    queued: inbox.waiting.length,
    pendingApprovals: [],
    pendingQuestions: [],
    subagents: [],
    jobs: [],
  };
}

function needForPerson([approval]: PendingApproval[], [question]: PendingQuestion[]): Doing | undefined {
  if (approval) return { state: 'awaiting_approval', detail: approval.label };
  return question && { state: 'awaiting_answer', detail: oneLine(question.questions[0]?.question ?? '', 200) };
}

/** For a session that cannot open yet, and so has no view. */
export function showAwaitingHost(): void {
  upsertSearchAttributes([{ key: searchKeys.state, value: 'awaiting_host' }]);
}

function waitingFor({ hostQueue, hostLostSeconds }: HostTerms): Doing {
  const otherwise =
    hostLostSeconds === undefined
      ? 'The folder is yours, so the session never moves by itself; `perdure move` moves it.'
      : `Otherwise another host takes the session after ${durationLabel(hostLostSeconds * 1000)}.`;
  return {
    state: 'awaiting_host',
    detail: `The workspace's host is not taking work. Start its worker, which polls ${hostQueue}. ${otherwise}`,
  };
}

function detailsOf(status: SessionStatus, { title, turn, last }: State): string {
  const { state, detail, model, turns, totals, context, lastFailure, lastResult } = status;
  const rows: [string, string | undefined][] = [
    ['Task', title],
    ['Now', state === 'finished' ? last?.outcome : `${state.replace('_', ' ')}: ${detail}`],
    ['Model', `${model} · ${grouped(context?.tokens ?? 0)} of ${grouped(context?.window ?? 0)} tokens`],
    ['Spent', `${costText(totals, 4)} · step ${grouped(totals.steps)} · turn ${grouped(turns)}`],
    ...status.pendingApprovals.slice(0, 10).map(({ id, label }): [string, string] => ['Approval', `${id} · ${label}`]),
    ...(status.pendingQuestions ?? [])
      .slice(0, 10)
      .flatMap(({ id, questions }) =>
        questions.map(({ question, options }): [string, string] => [
          `Question ${id}`,
          [question, ...options.map(({ label }, index) => `(${index + 1}) ${label}`)].join(' '),
        ]),
      ),
    ['To answer', state === 'awaiting_answer' ? 'perdure answer, or the update answer with {"text": "1"}' : undefined],
    ...openItems(status.plan ?? [])
      .slice(0, 20)
      .map(({ content, status: progress }): [string, string] => [progress === 'pending' ? 'To do' : 'Doing', content]),
    ['Commands', status.runningCommands?.map(({ subject }) => subject).join(', ')],
    ['Subagents', status.subagents.map(({ label }) => label).join(', ')],
    ['Recoveries', (turn ?? last)?.recoveries.slice(-5).map(recoveryLabel).join('; ')],
    ['StopFailure', lastFailure && `${lastFailure.error}: ${lastFailure.error_details}`],
    ['Last answer', lastResult?.text],
  ];
  return rows
    .flatMap(([name, text]) => (text ? [`**${name}:** ${asMarkdownText(oneLine(text, 500))}`] : []))
    .join('\n\n');
}
