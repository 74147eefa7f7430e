/**
 * An attempt's heartbeats. Temporal tells of a cancellation only in a heartbeat's reply, and each heartbeat is a write
 * that Temporal Cloud bills. So they are few, and the workflow asks for one more, through the store, when it cancels.
 * That notice decides nothing: if it is lost the next heartbeat serves, and if it is stale nothing happens.
 */
import { Context } from '@temporalio/activity';
import type { Store } from '../../store/store.js';

/** Of the heartbeat timeout. One heartbeat may then go missing. */
const PACE = 0.4;

/** From a timer, since a thinking model or a quiet command gives no other sign of life. Returns the way to stop. */
export function keepAlive(context: Context, store: Store): () => void {
  const { heartbeatTimeoutMs, workflowExecution } = context.info;
  if (!heartbeatTimeoutMs) return () => {};
  const beat = (): void => context.heartbeat();
  const timer = setInterval(beat, heartbeatTimeoutMs * PACE);
  const stopListening = store.listen(workflowExecution?.runId ?? '', beat);
  return () => {
    clearInterval(timer);
    stopListening();
  };
}

/** Makes every running activity of the calling workflow send a heartbeat now. */
export async function deliverCancellation(store: Store): Promise<object> {
  await store.notify(Context.current().info.workflowExecution?.runId ?? '');
  return {};
}
