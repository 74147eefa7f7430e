import type { z } from 'zod';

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
