/**
 * A query that waited for a worker is answered by replaying the whole history. The history may by then end in events that
 * no workflow task has handled. Temporal's SDK runs the workflow on those too, as if they were old, and later sends the
 * commands as the next task's. In such an early task `patched` says no, and the clock may still show the task before.
 * An update, which is in no history yet, comes only after the task's other news, while a later replay gives it with them.
 * What the workflow decides then is wrong, and that replay would decide otherwise.
 *
 * So an early task answers its query, and is then thrown away: the real task fails once, and Temporal runs it again from
 * the history. The SDK runs no code in the real task unless something is new, so a local activity supplies the news.
 * It goes past the workflow's own code, since it would shift the ids of all later activities.
 */
import { msToTs } from '@temporalio/common';
import { type WorkflowInterceptors, workflowInfo } from '@temporalio/workflow';
import { answerSignal, approveSignal, sendSignal } from '../contract/handlers.js';
import { patched } from './patches.js';

/** Histories record it. Above the number of any activity, since a history holds at most 51,200 events. */
const FIRST_PROBE = 1_000_000;
const MESSAGES = [sendSignal, approveSignal, answerSignal].map(({ name }) => name);

export function discardingEarlyTasks(): WorkflowInterceptors {
  let before = { historyLength: 0, historySize: 0, now: 0 };
  let hadStaleClock = false;
  /** The length of the history at the last task that was replayed. A real task of that length has been run early. */
  let replayedAt: number | undefined;
  /** The length of the history when a message was last ignored, as an old history or an early task ignores it. */
  let ignoredAt: number | undefined;
  return {
    inbound: [
      {
        handleSignal(input, next) {
          const isIgnored = MESSAGES.includes(input.signalName) && !patched('message-signals');
          if (isIgnored) ignoredAt = workflowInfo().historyLength;
          return next(input);
        },
      },
    ],
    internals: [
      {
        activate(input, next) {
          const { historyLength, unsafe } = workflowInfo();
          const isReal = !unsafe.isReplaying;
          if (isReal && (hadStaleClock || replayedAt === historyLength))
            throw new Error('A query ran this task early, so it is run again. Nothing is lost.');
          const jobs = input.activation.jobs?.filter((job) => (job.resolveActivity?.seq ?? 0) < FIRST_PROBE);
          if (!isReal && jobs?.some((job) => !job.queryWorkflow)) replayedAt = historyLength;
          next({ ...input, activation: { ...input.activation, jobs } });
        },
        concludeActivation({ commands }, next) {
          const { historyLength, historySize, unsafe } = workflowInfo();
          if (historyLength === before.historyLength) return next({ commands });
          // The size and the clock move only when a task starts. An old server reports no size.
          const hasStarted = historySize === 0 || historySize !== before.historySize || Date.now() !== before.now;
          hadStaleClock ||= unsafe.isReplaying && !hasStarted;
          before = { historyLength, historySize, now: Date.now() };
          if (!hadStaleClock && ignoredAt !== historyLength) return next({ commands });

          const seq = FIRST_PROBE + historyLength;
          const scheduleLocalActivity = {
            seq,
            activityId: `${seq}`,
            activityType: 'reachHost',
            scheduleToCloseTimeout: msToTs(1000),
            retryPolicy: { maximumAttempts: 1 },
          };
          return next({ commands: [...(hadStaleClock ? [] : commands), { scheduleLocalActivity }] });
        },
      },
    ],
  };
}
