/** What users write to offer a function, an activity or a workflow as a tool. `custom.ts` makes a `Tool` of each. */

import type { ActivityOptions, CommonWorkflowOptions } from '@temporalio/common';
import type { z } from 'zod';
import type { ScheduledWork } from '../contract/parking.js';

/** The part of Standard Schema that Perdure uses. Any copy of zod, Valibot or ArkType has it. */
export interface StandardSchema {
  readonly '~standard': {
    readonly vendor: string;
    readonly validate: (value: unknown) => Validation | Promise<Validation>;
    readonly types?: { readonly output: unknown } | undefined;
  };
}

export interface Validation {
  readonly value?: unknown;
  readonly issues?: readonly Issue[] | undefined;
}

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** The first half adds nothing to a known schema. It lets code that is generic over zod's schemas keep its types. */
type OutputOf<Input extends StandardSchema> = z.output<Input> & NonNullable<Input['~standard']['types']>['output'];

interface ToolContext {
  sessionId: string;
  /** The session's folder, absolute. */
  workspace: string;
  /** Aborts when the turn is interrupted or the worker stops. */
  signal: AbortSignal;
  /** The same on every attempt at this call, and different for every other call. */
  idempotencyKey: string;
}

export interface ToolDefinition<Input extends StandardSchema = StandardSchema> {
  name: string;
  description: string;
  /** An object schema, from zod 3, zod 4 or any other library with Standard Schema. */
  input: Input;
  /** The JSON Schema that the model is shown. Needed only where the library of `input` cannot make one. */
  inputSchema?: object;
  /** Whether a call that a crash cut short may run again. If not, the model is told that its outcome is unknown. */
  replaySafe?: boolean;
  /** Changes nothing, so it needs no approval and runs beside other such calls. */
  readOnly?: boolean;
  /** A string goes to the model as it is, and anything else as JSON. A throw becomes an error result. */
  run(input: OutputOf<Input>, context: ToolContext): unknown;
}

/** Describes a tool of your own, for `createWorker({ tools })` or a module in `toolModules`. */
export function defineTool<Input extends StandardSchema>(definition: ToolDefinition<Input>): ToolDefinition<Input> {
  if (!/^[\w-]{1,64}$/.test(definition.name)) {
    throw new TypeError(`Tool name ${JSON.stringify(definition.name)} must be 1 to 64 letters, digits, _ or -.`);
  }
  return definition;
}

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
