/** What surrounds all of Perdure's workflows, and none of the user's. */
import { type Headers, type WorkflowInterceptors, workflowInfo } from '@temporalio/workflow';
import { discardingEarlyTasks } from './early-task.js';
import type * as workflows from './index.js';
import { keepingTasksSmall } from './task-size.js';

/** Where Temporal's OpenTelemetry interceptors, in every language, keep the trace context. */
export const TRACE_HEADER = '_tracer-data';
/** The context that the session began with. Those interceptors write a span of their own over the other at each step. */
export const CALLER_HEADER = 'perdure-caller';

/** Written as a record, so that the compiler notices a workflow that is missing here. */
export const WORKFLOW_TYPES: readonly string[] = Object.keys({
  agentSession: true,
  backgroundJob: true,
  channelConnection: true,
  chatRelay: true,
  fileRequest: true,
  scheduledMessage: true,
  subagentTether: true,
} satisfies Record<keyof typeof workflows, true>);

export function interceptors(): WorkflowInterceptors {
  // With the plugin, the bundle holds the user's workflows too.
  if (!WORKFLOW_TYPES.includes(workflowInfo().workflowType)) return {};
  const all = [discardingEarlyTasks(), keepingTasksSmall(), carryingTheTrace()];
  return {
    inbound: all.flatMap(({ inbound = [] }) => inbound),
    outbound: all.flatMap(({ outbound = [] }) => outbound),
    internals: all.flatMap(({ internals = [] }) => internals),
  };
}

/**
 * Carries the caller's trace context to all that a session starts: its activities, its children and its next run. It
 * only adds headers, which a replay does not compare, and adds none for a caller that has no trace.
 */
function carryingTheTrace(): WorkflowInterceptors {
  let carried: Headers = {};
  const carry = <Input extends { headers: Headers }, Output>(input: Input, next: (input: Input) => Output): Output =>
    next({ ...input, headers: { ...carried, ...input.headers } });
  return {
    inbound: [
      {
        execute(input, next) {
          const caller = input.headers[CALLER_HEADER] ?? input.headers[TRACE_HEADER];
          if (caller) carried = { [CALLER_HEADER]: caller, [TRACE_HEADER]: caller };
          return next(input);
        },
      },
    ],
    outbound: [{ scheduleActivity: carry, startChildWorkflowExecution: carry, continueAsNew: carry }],
  };
}
