/** Finding out quickly that Temporal or a worker is away. Left alone, a call would wait for either without end. */
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Client,
  isGrpcServiceError,
  type WorkflowExecutionDescription,
  WorkflowNotFoundError,
} from '@temporalio/client';
import { credentialProblem } from '../config/temporal.js';
import { hasWorker } from '../system/pollers.js';
import { withAnySignal } from '../system/signals.js';
import { UnavailableError } from './errors.js';

const TEMPORAL_PATIENCE_MS = 4000;
/** A worker that died on another machine is still listed for a while, and only this finds it out. */
const WORKER_PATIENCE_MS = 30_000;
/** For a worker that was started a moment ago. */
const GRACE_MS = 2000;
/** A result that is stored already comes well within this, and then neither Temporal nor a worker is needed. */
const STORED_RESULT_MS = 1000;
/** gRPC's UNAVAILABLE. */
const UNAVAILABLE = 14;

/** Makes a call that Temporal answers by itself. */
export function askTemporal<T>(temporal: Client, call: () => Promise<T>): Promise<T> {
  return within(TEMPORAL_PATIENCE_MS, temporal, call, noTemporal);
}

/** Makes a call that a worker on `queue` must answer. If there is none, the call is not made. */
export async function askWorker<T>(temporal: Client, queue: string, call: () => Promise<T>): Promise<T> {
  await requireWorker(temporal, queue);
  const silent = `No worker on the queue ${queue} answered in time. The request may still take effect.`;
  return within(WORKER_PATIENCE_MS, temporal, call, () => new UnavailableError('no_worker', silent));
}

export async function requireWorker(temporal: Client, queue: string): Promise<void> {
  for (const deadline = Date.now() + GRACE_MS; !(await isServed(temporal, queue)); await sleep(200)) {
    if (Date.now() > deadline) throw new UnavailableError('no_worker', `No worker is polling the queue ${queue}.`);
  }
}

/** Ends `wait` if it is not over at once, and the session runs with no worker. One that dies later is waited for. */
export async function requireWorkerIfLate<T>(
  temporal: Client,
  id: string,
  signal: AbortSignal | undefined,
  wait: (over: AbortSignal) => Promise<T>,
): Promise<T> {
  const hopeless = new AbortController();
  const check = async (): Promise<void> => {
    const queue = await runningOn(temporal, id);
    if (queue !== undefined) await requireWorker(temporal, queue);
  };
  const timer = setTimeout(() => check().catch((error: unknown) => hopeless.abort(error)), STORED_RESULT_MS);
  return withAnySignal([hopeless.signal, ...(signal ? [signal] : [])], wait).finally(() => clearTimeout(timer));
}

export function isServed(temporal: Client, queue: string): Promise<boolean> {
  return askTemporal(temporal, () => hasWorker(temporal, queue));
}

/** The session's latest workflow, if Temporal still has it. */
export async function describeWorkflow(
  temporal: Client,
  id: string,
): Promise<WorkflowExecutionDescription | undefined> {
  try {
    return await temporal.workflow.getHandle(id).describe();
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return undefined;
    throw error;
  }
}

export function workflowOf(temporal: Client, id: string): ReturnType<typeof describeWorkflow> {
  return askTemporal(temporal, () => describeWorkflow(temporal, id));
}

/** The queue of the session's workflow, if that is running. */
export async function runningOn(temporal: Client, id: string): Promise<string | undefined> {
  const workflow = await workflowOf(temporal, id);
  return workflow?.status.name === 'RUNNING' ? workflow.taskQueue : undefined;
}

/** A race as well as an abort, since the SDK notices no abort while it pauses between its own retries. */
async function within<T>(ms: number, temporal: Client, call: () => Promise<T>, late: () => Error): Promise<T> {
  const patience = new AbortController();
  // The SDK adds a listener for each request that `call` makes.
  setMaxListeners(0, patience.signal);
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_, reject) => {
    timer = setTimeout(() => {
      reject(late());
      patience.abort();
    }, ms);
  });
  try {
    return await Promise.race([timeout, temporal.withAbortSignal(patience.signal, call)]);
  } catch (error) {
    const refused = credentialProblem(error);
    if (refused) throw new UnavailableError('no_temporal', refused);
    const cause = error instanceof Error && (error.cause ?? error);
    throw isGrpcServiceError(cause) && cause.code === UNAVAILABLE ? noTemporal() : error;
  } finally {
    clearTimeout(timer);
  }
}

function noTemporal(): UnavailableError {
  return new UnavailableError('no_temporal', 'Temporal does not answer. Check that it runs, and TEMPORAL_ADDRESS.');
}
