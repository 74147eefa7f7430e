/**
 * A session's tie to the host that has its files. While that host is away, work that needs it waits: until the host is
 * back, until another has taken the session, or until the turn is ending and can do without it.
 */
import { ActivityFailure, ApplicationFailure, CancellationScope } from '@temporalio/workflow';
import type { MoveOrder, MoveReport, Position, ReportOf, RequestOf } from '../../contract/activities.js';
import { type Moved, type MoveInput, moveInput } from '../../contract/move.js';
import { movedWarning } from '../../policy/labels.js';
import { invalid, parsed } from '../checks.js';
import { type ActivityName, failureText } from '../perform.js';
import type { State } from '../state.js';
import type { StatusView } from '../visibility.js';
import { awaitHost, mayGiveUp, type Placement, performUnlessAway } from './index.js';

/** Refuses an operator's order unless the session waits for its host. */
export function checkMove(given: unknown, hostIsAway: boolean | undefined): void {
  parsed(moveInput, given ?? {});
  if (!hostIsAway) throw invalid('There is nothing to move: the session is not waiting for its host.');
}

export const HOST_IS_BACK = 'The session was not moved, since its host is back.';

/** What the link needs of its session. */
interface Session {
  state: State;
  view: StatusView;
  cancelled: boolean;
  perform: HostLink['perform'];
  at(): Position;
  warn(message: string): Promise<void>;
  inBackground(work: () => Promise<unknown>): void;
}

export class HostLink {
  /** How many pieces of work wait for the host. */
  #waiting = 0;
  /** The last move that was asked for. They are made one after another. */
  #moving: Promise<unknown> = Promise.resolve();

  constructor(private readonly session: Session) {}

  get isAway(): boolean {
    return this.#waiting > 0;
  }

  get hasUntoldMove(): boolean {
    return this.session.state.notes.some(({ ofMove }) => ofMove);
  }

  /** Changes with every move, even one to the same host. */
  get #whereabouts(): string {
    return `${this.session.state.hostQueue} ${this.session.state.profile}`;
  }

  async perform<Name extends ActivityName>(name: Name, given: RequestOf<Name>, label: string): Promise<ReportOf<Name>> {
    const { session } = this;
    const { state } = session;
    // A background command outlives its turn, and only its host knows how it ended.
    const canDoWithout = (): boolean =>
      name !== 'awaitCommand' && (session.cancelled || state.turn?.ending !== undefined);
    for (let withoutHost: true | undefined; ; ) {
      // A move gives the session a new spec, since its workspace may be at another path.
      const at = 'at' in given && { at: { ...(given.at as object), profile: state.profile } };
      const placement = this.#placement(withoutHost ? undefined : state.hostQueue);
      const tried = this.#whereabouts;
      try {
        const report = await performUnlessAway(name, { ...given, ...at, withoutHost }, label, placement);
        if (report) return report;
        if (!(await this.#outlastAbsence(placement, tried, canDoWithout))) withoutHost = true;
      } catch (error) {
        if (!hasMoved(error)) throw error;
        if (canDoWithout()) withoutHost = true;
        else await this.#follow(tried);
      }
    }
  }

  /** Carries out an operator's order. It throws why it could not. */
  async giveUp(order: MoveInput = {}): Promise<Moved> {
    const { state } = this.session;
    const [lost, from] = [state.hostQueue, this.#whereabouts];
    const failure = await this.#move(from, { ...order, lost }, `Move from ${lost}, as ordered`);
    if (this.#whereabouts === from) throw invalid(failure ?? HOST_IS_BACK);
    return { hostQueue: state.hostQueue ?? '' };
  }

  /** Before the workflow completes, since a later one knows only what is in the store. */
  async keepUntoldMove(): Promise<void> {
    const { session } = this;
    const untold = session.state.notes.filter(({ ofMove }) => ofMove);
    if (untold.length === 0) return;
    session.state.notes = session.state.notes.filter(({ ofMove }) => !ofMove);
    const text = untold.map((note) => note.text).join('\n');
    await session.perform('leaveNote', { at: session.at(), text }, 'Keep the news of the move for the next message');
  }

  /** Returns false if the work should be done without the host. */
  async #outlastAbsence(placement: Placement, from: string, canDoWithout: () => boolean): Promise<boolean> {
    const { session } = this;
    const { hostQueue: lost } = placement;
    const hasLeft = (): boolean => this.#whereabouts !== from;
    this.#waiting++;
    session.view.setHostAway(true);
    try {
      // Its parent or a subagent may have missed the host earlier, and moved them all.
      if (this.#waiting === 1 && !canDoWithout() && mayGiveUp(placement))
        await this.#move(from, {}, 'Check whether the session has a new host');
      const { hostLostSeconds } = session.state.settings;
      if ((await awaitHost(placement, () => hasLeft() || canDoWithout(), hostLostSeconds)) || hasLeft()) return true;
      if (canDoWithout()) return false;
      const failure = await this.#move(from, { lost }, `Move from ${lost}`);
      if (failure) await session.warn(failure);
      return true;
    } finally {
      this.#waiting--;
      // After a cancellation the next thing that the session does shows itself.
      if (!CancellationScope.current().consideredCancelled) session.view.setHostAway(this.isAway);
    }
  }

  /** Asks the old host, which has refused an activity, where the session moved to. Without an answer a retry is futile. */
  async #follow(from: string): Promise<void> {
    const failure = await this.#move(from, {}, 'Follow the move', this.session.state.hostQueue);
    if (failure) throw ApplicationFailure.nonRetryable(failure);
  }

  /** Does nothing if the session has left `from` by then. Any host takes it, unless `asked` names one. Gives why it failed. */
  #move(from: string, order: MoveOrder, label: string, asked?: string): Promise<string | undefined> {
    const earlier = this.#moving;
    const moving = CancellationScope.nonCancellable(async () => {
      await earlier;
      if (this.#whereabouts !== from) return undefined;
      const request = { at: this.session.at(), ...order };
      return performUnlessAway('moveSession', request, label, this.#placement(asked)).then(
        (report) => report && this.#arrive(report),
        (error) => `The session could not move: ${failureText(error)}`,
      );
    });
    this.#moving = moving;
    this.session.inBackground(() => moving);
    return moving;
  }

  #arrive(report: MoveReport): undefined {
    const { session } = this;
    const { state } = session;
    state.hostQueue = report.queue ?? state.hostQueue;
    if (report.kind !== 'moved') return;
    state.profile = report.profile;
    state.notes.push({ text: report.note, ofMove: true });
    session.inBackground(() => session.warn(movedWarning(report.queue)));
  }

  #placement(hostQueue: string | undefined): Placement {
    const { heartbeatSeconds, mayLoseHost } = this.session.state.settings;
    return { heartbeatSeconds, mayLoseHost, hostQueue };
  }
}

function hasMoved(error: unknown): boolean {
  return (
    error instanceof ActivityFailure && error.cause instanceof ApplicationFailure && error.cause.type === 'SessionMoved'
  );
}
