/**
 * A session's tie to the host that has its files. While that host is away, work that needs it waits: until the host is
 * back, until another has taken the session, or until the turn is ending and can do without it.
 */
import { ActivityFailure, ApplicationFailure, CancellationScope, condition, patched } from '@temporalio/workflow';
import type { MoveOrder, ReportOf, RequestOf } from '../contract/activities.js';
import { type ActivityName, failureText, type Placement, performUnlessAway, reachHost } from './perform.js';
import type { Session } from './session.js';

/** `true` if the host came back, and `false` if `isOver` came true or the time ran out first. */
export async function awaitHost(placement: Placement, isOver: () => boolean, seconds?: number): Promise<boolean> {
  if (!patched('host-can-be-lost')) return reachHost(placement).then(() => true);
  if (isOver() || seconds === 0) return false;
  let isBack = false;
  const scope = new CancellationScope();
  scope
    .run(() => reachHost(placement))
    .then(
      () => {
        isBack = true;
      },
      () => {},
    );
  const done = (): boolean => isBack || isOver();
  await (seconds === undefined
    ? condition(done)
    : condition(done, seconds * 1000, { summary: 'Until the host counts as lost' }));
  scope.cancel();
  return isBack;
}

export class HostLink {
  /** How many pieces of work wait for the host. */
  #waiting = 0;
  /** The move that is under way. All that waits shares it. */
  #moving?: Promise<void>;

  constructor(private readonly session: Session) {}

  get isAway(): boolean {
    return this.#waiting > 0;
  }

  async perform<Name extends ActivityName>(name: Name, given: RequestOf<Name>, label: string): Promise<ReportOf<Name>> {
    const { state } = this.session;
    for (let withoutHost: true | undefined; ; ) {
      // A move gives the session a new spec, since its workspace may be at another path.
      const at = 'at' in given && { at: { ...(given.at as object), profile: state.profile } };
      const tried = state.hostQueue;
      const placement = {
        heartbeatSeconds: state.settings.heartbeatSeconds,
        hostQueue: withoutHost ? undefined : tried,
      };
      const profile = state.profile;
      try {
        const report = await performUnlessAway(name, { ...given, ...at, withoutHost }, label, placement);
        if (report) return report;
        if (!(await this.#outlastAbsence(placement))) withoutHost = true;
      } catch (error) {
        if (!hasMoved(error)) throw error;
        if (state.turn?.ending) withoutHost = true;
        else if (state.profile === profile) await this.move({});
      }
    }
  }

  /** Never rejects. If the move cannot be made, the session is warned and stays as it is. */
  move(order: MoveOrder): Promise<void> {
    this.#moving ??= new Promise<void>((resolve) =>
      this.session.inBackground(() =>
        this.#move(order).finally(() => {
          this.#moving = undefined;
          resolve();
        }),
      ),
    );
    return this.#moving;
  }

  /** Returns false if the work should be done without the host. */
  async #outlastAbsence(placement: Placement): Promise<boolean> {
    const { session } = this;
    const { state } = session;
    const { hostQueue: lost } = placement;
    const hasLeft = (): boolean => state.hostQueue !== lost;
    const isEnding = (): boolean => session.cancelled || state.turn?.ending !== undefined;
    this.#waiting++;
    session.view.setHostAway(true);
    try {
      const isBack = await awaitHost(placement, () => hasLeft() || isEnding(), state.settings.hostLostSeconds);
      if (isBack || hasLeft()) return true;
      if (isEnding()) return false;
      await this.move({ lost });
      return true;
    } finally {
      this.#waiting--;
      // After a cancellation the next thing that the session does shows itself.
      if (!CancellationScope.current().consideredCancelled) session.view.setHostAway(false);
    }
  }

  async #move(order: MoveOrder): Promise<void> {
    const { session } = this;
    const { state } = session;
    // Any host may take a lost session. One that only follows a move asks the host that it believes it is on.
    const placement = {
      heartbeatSeconds: state.settings.heartbeatSeconds,
      hostQueue: order.lost ? undefined : state.hostQueue,
    };
    const label = order.lost ? `Move from ${order.lost}` : 'Follow the move';
    try {
      const report = await performUnlessAway('moveSession', { at: session.at(), ...order }, label, placement);
      state.hostQueue = report?.queue ?? state.hostQueue;
      if (report?.kind !== 'moved') return;
      state.profile = report.profile;
      state.notes.push({ text: report.note });
      await session.warn(`The session has moved to ${report.queue}, since its host was lost.`);
    } catch (error) {
      await session.warn(`The session could not move: ${failureText(error)}`);
      // Work that was turned away would only be turned away again.
      if (!order.lost) session.fail('unknown', failureText(error));
    }
  }
}

function hasMoved(error: unknown): boolean {
  return (
    error instanceof ActivityFailure && error.cause instanceof ApplicationFailure && error.cause.type === 'SessionMoved'
  );
}
