/** What users write to offer their own activities and workflows as tools. */
import type { ActivityOptions, CommonWorkflowOptions } from '@temporalio/common';
import type { ScheduledWork } from '../../contract/parking.js';
import { defineTool, type StandardSchema, type ToolDefinition } from '../custom/define-tool.js';

type Described = Pick<ToolDefinition, 'name' | 'description' | 'input' | 'inputSchema' | 'readOnly'>;

interface ActivityTool extends Described, Omit<ActivityOptions, 'activityId'> {
  /** The activity's name, where it is not the tool's. */
  activityType?: string;
}

interface WorkflowTool extends Described, Omit<CommonWorkflowOptions, 'typedSearchAttributes'> {
  /** The workflow's name, where it is not the tool's. */
  workflowType?: string;
  taskQueue?: string;
  cancellationType?: 'ABANDON' | 'TRY_CANCEL' | 'WAIT_CANCELLATION_COMPLETED' | 'WAIT_CANCELLATION_REQUESTED';
  parentClosePolicy?: 'ABANDON' | 'REQUEST_CANCEL' | 'TERMINATE';
}

export interface TemporalToolDefinition extends ToolDefinition {
  scheduled: ScheduledWork;
}

/** A tool that is an activity, on any task queue. It gets the call's input as its one argument. */
export function activityTool({ activityType, ...rest }: ActivityTool): ToolDefinition<StandardSchema> {
  if (!rest.startToCloseTimeout && !rest.scheduleToCloseTimeout)
    throw new TypeError(`The activity tool ${rest.name} needs a startToCloseTimeout or a scheduleToCloseTimeout.`);
  return scheduling('activity', activityType, rest);
}

/** A tool that is a child workflow, on any task queue. It gets the call's input as its one argument. */
export function workflowTool({ workflowType, ...rest }: WorkflowTool): ToolDefinition<StandardSchema> {
  return scheduling('workflow', workflowType, rest);
}

function scheduling(
  kind: ScheduledWork['kind'],
  type: string | undefined,
  { name, description, input, inputSchema, readOnly, ...options }: Described,
): TemporalToolDefinition {
  const run = (): never => {
    throw new Error(`Only a session's workflow can run ${name}.`);
  };
  return {
    ...defineTool({ name, description, input, inputSchema, readOnly, run }),
    scheduled: { kind, type: type ?? name, options },
  };
}
