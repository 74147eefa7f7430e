/**
 * How a subagent learns that its parent was terminated or timed out. It is an abandoned child, so that it outlives the
 * parent's rollover, and Temporal tells it nothing. So the parent's run also starts a tether, which Temporal cancels
 * however that run closes. The tether then has the subagent check in, and one whose parent is gone stops.
 */
import { CancellationScope, condition, getExternalWorkflowHandle, startChild, uuid4 } from '@temporalio/workflow';
import { asSummary } from '../../policy/labels.js';
import { patched } from '../patches.js';
import { keyFor } from '../perform.js';
import type { Session } from '../session.js';
import type { Subagent } from '../state.js';
import { checkInSignal } from './parent-link.js';

export async function subagentTether(subagent: string): Promise<void> {
  await CancellationScope.current().cancelRequested.catch(() => {});
  // The subagent has usually ended by now.
  await CancellationScope.nonCancellable(() => getExternalWorkflowHandle(subagent).signal(checkInSignal)).catch(
    () => {},
  );
}

export function tether(session: Session, subagent: Subagent): void {
  if (!patched('subagent-tether')) return;
  session.inBackground(async () => {
    const scope = new CancellationScope();
    const child = await scope.run(() =>
      startChild(subagentTether, {
        workflowId: `${subagent.session}.${tetherKey()}`,
        args: [subagent.session],
        staticSummary: asSummary(`Stops "${subagent.label}" if its parent is ended from outside`),
        parentClosePolicy: 'REQUEST_CANCEL',
        cancellationType: 'TRY_CANCEL',
      }),
    );
    child.result().catch(() => {});
    void condition(() => !session.state.subagents.includes(subagent)).then(() => scope.cancel());
  });
}

/** Each run needs its own. The run's id will not do: a reset changes it, and a replay must give a child the same id. */
function tetherKey(): string {
  return patched('tether-survives-reset') ? `tether-${uuid4().slice(-12)}` : keyFor('tether');
}
