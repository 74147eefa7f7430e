import type { Services } from '../../activities/attempt/services.js';
import { credentialProblem } from '../../config/temporal.js';

/** A Temporal worker, from any copy of the SDK. */
export interface Polling {
  getState(): string;
}

/** Why the worker cannot take work, if it cannot. */
export async function unreadiness(pollers: Polling[], { temporal, store }: Services): Promise<string | undefined> {
  if (pollers.length === 0 || pollers.some((poller) => poller.getState() !== 'RUNNING'))
    return 'The worker is not polling.';
  const { connection, workflowService } = temporal;
  const unless = (check: Promise<unknown>, reason: string): Promise<string | undefined> =>
    check.then(
      () => undefined,
      (error: unknown) => credentialProblem(error) ?? reason,
    );
  return (
    (await unless(
      connection.withDeadline(Date.now() + 2000, () => workflowService.getSystemInfo({})),
      'Temporal does not answer.',
    )) ?? (await unless(store.getSession('readiness'), 'The store does not answer.'))
  );
}
