/**
 * Temporal terminates a workflow when one task writes more than 4 MiB to its history. That counts the task's commands, the
 * updates that it accepts, and up to 2 MiB of results and signals that arrived while it ran. So each task has an
 * allowance. A command that does not fit waits for a later task, and those after it wait behind it.
 *
 * One case is out of a workflow's reach. The SDK repeats each update in its reply to the task, even a refused one, so
 * updates that arrive together must stay under 2 MB in all. Our own clients keep each update small, and our own servers
 * hold other clients to that sum, with `history.maxInFlightUpdatePayloads`.
 */
import {
  ApplicationFailure,
  CancellationScope,
  sleep,
  type WorkflowInterceptors,
  workflowInfo,
} from '@temporalio/workflow';
import { encodedBytes } from '../policy/text.js';
import { patched } from './patches.js';

/** Frozen. Sizes count in whole blocks, which also bounds the number of commands. */
export const TASK_SIZE = { blockBytes: 4096, blocks: 384 };

export function keepingTasksSmall(): WorkflowInterceptors {
  let latest = { task: 0, blocks: 0 };
  /** The last command that waits, if any does. */
  let queue: Promise<void> | undefined;

  const used = (): number => (latest.task === workflowInfo().historyLength ? latest.blocks : 0);
  /** The first thing in a task always fits, since Temporal limits one payload to 2 MiB. */
  const fits = (blocks: number): boolean => used() === 0 || used() + blocks <= TASK_SIZE.blocks;
  const use = (blocks: number): void => {
    latest = { task: workflowInfo().historyLength, blocks: used() + blocks };
  };

  function send<T>(args: unknown[] | undefined, command: () => Promise<T>): Promise<T> {
    const blocks = blocksOf(args);
    if (!queue && (fits(blocks) || !patched('small-tasks'))) {
      use(blocks);
      return command();
    }
    const earlier = queue;
    const room = CancellationScope.nonCancellable(async () => {
      await earlier;
      while (!fits(blocks)) await sleep(1, { summary: 'Leave the rest for the next workflow task' });
      use(blocks);
    });
    queue = room;
    return room.then(() => {
      if (queue === room) queue = undefined;
      return command();
    });
  }

  return {
    inbound: [
      {
        validateUpdate(input, next) {
          if (fits(blocksOf(input.args))) return next(input);
          throw ApplicationFailure.nonRetryable('Too much was sent at once. Send this again.', 'InboxFull');
        },
        handleUpdate(input, next) {
          use(blocksOf(input.args));
          return next(input);
        },
      },
    ],
    outbound: [
      {
        scheduleActivity: (input, next) => send(input.args, () => next(input)),
        signalWorkflow: (input, next) => send(input.args, () => next(input)),
        startChildWorkflowExecution: (input, next) => send(input.options.args, () => next(input)),
      },
    ],
  };
}

function blocksOf(args: unknown[] = []): number {
  return Math.ceil(encodedBytes(args) / TASK_SIZE.blockBytes);
}
