import type { z } from 'zod';

interface ToolContext {
  sessionId: string;
  /** The session's folder, absolute. */
  workspace: string;
  /** Aborts when the turn is interrupted or the worker stops. */
  signal: AbortSignal;
  /** The same on every attempt at this call, and different for every other call. */
  idempotencyKey: string;
}

export interface ToolDefinition<Input extends z.ZodType = z.ZodType> {
  name: string;
  description: string;
  /** An object schema. */
  input: Input;
  /** Whether a call that a crash cut short may run again. If not, the model is told that its outcome is unknown. */
  replaySafe?: boolean;
  /** Changes nothing, so it needs no approval and runs beside other such calls. */
  readOnly?: boolean;
  /** A string goes to the model as it is, and anything else as JSON. A throw becomes an error result. */
  run(input: z.output<Input>, context: ToolContext): unknown;
}

/** Describes a tool of your own, for `createWorker({ tools })` or a module in `toolModules`. */
export function defineTool<Input extends z.ZodType>(definition: ToolDefinition<Input>): ToolDefinition<Input> {
  if (!/^[\w-]{1,64}$/.test(definition.name)) {
    throw new TypeError(`Tool name ${JSON.stringify(definition.name)} must be 1 to 64 letters, digits, _ or -.`);
  }
  return definition;
}
