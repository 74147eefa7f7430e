/** The handle that the workflow's parts share: the state, and the ways to act on the world. It decides nothing. */

import { CancellationScope, condition, log, workflowInfo } from '@temporalio/workflow';
import type { Ending, Job, NewHead, Position, Progress, ReportOf, RequestOf } from '../contract/activities.js';
import type { EventBody } from '../contract/events.js';
import type { FailureCode, SessionState, StopFailure, TurnEnd } from '../contract/result.js';
import type { Repair, UserItem } from '../contract/transcript.js';
import { asSummary } from '../policy/labels.js';
import { modelOf } from '../policy/recovery/index.js';
import { encodedBytes } from '../policy/text.js';
import { startJob } from './jobs.js';
import { patched } from './patches.js';
import { type ActivityName, failureText, keyFor, unlessCancelled } from './perform.js';
import { HostLink } from './placement/host-link.js';
import type { State } from './state.js';
import { StatusView } from './visibility.js';

/** Frozen. Temporal takes a payload of 2 MiB at most. */
export const ROLLOVER_BYTES = 2_000_000;

export class Session {
  readonly view: StatusView;
  readonly host: HostLink = new HostLink(this);
  /** How the last turn ended, whole. It can be too large to carry into the next run. */
  lastEnd?: TurnEnd;
  /** What a subagent last told its parent. */
  lastUpdate?: string;
  cancelled = false;
  /** The background commands that this run has an activity waiting for. */
  readonly watchedCommands = new Set<string>();
  #scope?: CancellationScope;
  #background = 0;
  #requests = 0;

  constructor(readonly state: State) {
    this.view = new StatusView(state);
  }

  /** Whether the workflow may complete. */
  get isOver(): boolean {
    const { turn, subagents, inbox, idleUntil = Infinity } = this.state;
    if (turn || subagents.length > 0) return false;
    return this.cancelled || (inbox.waiting.length === 0 && Date.now() >= idleUntil);
  }

  get rolloverDue(): boolean {
    const { continueAsNewSuggested, historyLength, cronSchedule } = workflowInfo();
    // The next run would not know of the cancellation, or hear from scheduled work, whose results are too large to carry.
    const isTied = this.state.turn?.calls?.some(({ stage, returned }) => stage.name === 'scheduled' || returned);
    if (this.cancelled || isTied) return false;
    const isLong = continueAsNewSuggested || historyLength >= this.state.settings.rolloverEvents;
    // The SDK cannot hand a cron schedule to the next run, so a rollover would end it.
    return isLong && !(cronSchedule && patched('no-rollover-under-cron')) && this.fitsInRollover;
  }

  /** Only a turn's open calls and waiting messages make the state this large, so a rollover need only wait for them. */
  get fitsInRollover(): boolean {
    return encodedBytes(this.state) <= ROLLOVER_BYTES || !patched('small-tasks');
  }

  at(): Position {
    const { profile, head, totals, turn, turns } = this.state;
    return { profile, head, turn: turns, key: keyFor(++this.#requests), step: totals.steps + (turn?.calls ? 0 : 1) };
  }

  moveTo({ head, size }: NewHead): void {
    Object.assign(this.state, { head, size });
  }

  /** What the store should record with the head. The rarely changing parts go along only with new messages. */
  progress(): Progress {
    const { turn, totals, turns, title, settings } = this.state;
    const messageIds = turn?.unsavedIds.splice(0) ?? [];
    const changes = messageIds.length > 0 && { messageIds, title, model: settings.model };
    // A reset rewinds the state but not the clock, so the run that follows it outranks the one that it replaces.
    this.state.revision = Math.max(this.state.revision + 1, Date.now());
    return { revision: this.state.revision, totals, turns, ...changes };
  }

  get model(): ReturnType<typeof modelOf> {
    return modelOf(this.state.recovery);
  }

  show(state: SessionState, detail: string): void {
    this.view.show(state, detail);
  }

  async perform<Name extends ActivityName>(
    name: Name,
    request: RequestOf<Name>,
    label: string,
  ): Promise<ReportOf<Name>> {
    const report = await this.host.perform(name, request, label);
    this.startJobs(report.jobs ?? []);
    return report;
  }

  /** Tells watchers, logs and hooks. It never moves the head, so it is safe beside the main loop. */
  async announce(label: string, events: EventBody[]): Promise<void> {
    await this.perform('announce', { at: this.at(), events }, label);
  }

  /** Adds a note or a repair to the conversation, and announces `events` with it. */
  async append(label: string, item: UserItem | Repair, events: EventBody[] = []): Promise<void> {
    const { head, size } = await this.perform('announce', { at: this.at(), events, append: item }, label);
    if (head && size) this.moveTo({ head, size });
  }

  /** For watchers now, and for the turn's result. */
  async warn(message: string): Promise<void> {
    this.state.warnings = [...this.state.warnings.slice(-19), message];
    await this.announce(message, [{ type: 'warning', message }]);
  }

  /** Work that the end of the turn cuts short. Undefined if it did. */
  async interruptible<T>(work: () => Promise<T>): Promise<T | undefined> {
    this.#scope = new CancellationScope();
    try {
      return await unlessCancelled(work, this.#scope);
    } finally {
      this.#scope = undefined;
    }
  }

  /** The first ending that a turn is given stands. */
  endTurn(ending: Ending): void {
    if (this.state.turn) this.state.turn.ending ??= ending;
    this.cutShort();
  }

  /** Cancels the interruptible work, if there is any. */
  cutShort(): void {
    this.#scope?.cancel();
  }

  fail(error: FailureCode, details: string, subtype?: StopFailure['error_subtype']): void {
    this.endTurn({ outcome: 'failed', failure: { error, error_subtype: subtype, error_details: details } });
  }

  /** Waits at no cost, but no longer than until `deadline` or until the history calls for a rollover. */
  async waitUntil(ready: () => boolean, deadline = Infinity, label?: string): Promise<void> {
    const wake = (): boolean => ready() || this.rolloverDue;
    if (deadline === Infinity) await condition(wake);
    else await condition(wake, Math.max(1, deadline - Date.now()), { summary: label && asSummary(label) });
  }

  /** Work beside the main loop, which never moves the head. The run does not end before it. */
  inBackground(work: () => Promise<unknown>): void {
    this.#background++;
    void CancellationScope.nonCancellable(work)
      .catch((error) => log.warn('Background work of the session failed.', { reason: failureText(error) }))
      .finally(() => this.#background--);
  }

  async awaitBackground(): Promise<void> {
    await condition(() => this.#background === 0);
  }

  startJobs(jobs: Job[]): void {
    const { state } = this;
    const { heartbeatSeconds, mayLoseHost } = state.settings;
    const placement = { hostQueue: state.hostQueue, heartbeatSeconds, mayLoseHost };
    for (const job of jobs) {
      this.inBackground(async () => {
        const { workflowId } = await startJob({ ...job, ...placement, session: workflowInfo().workflowId });
        if (!job.openEnded) this.rememberJobs([workflowId]);
      });
    }
  }

  rememberJobs(workflowIds: string[]): void {
    this.state.jobs = [...this.state.jobs, ...workflowIds].slice(-100);
  }
}
