/** The shape that every tool has inside the worker, whether it is built in, the operator's or an MCP server's. */

import type { z } from 'zod';
import type { Config } from '../config/schema.js';
import type { JsonObject, MediaBlock } from '../contract/blocks.js';
import type { CallOutcome } from '../contract/events.js';
import type { Parking, Resolution } from '../contract/parking.js';
import type { FileVersion, SessionSpec } from '../contract/transcript.js';
import type { Effect } from '../contract/waiting.js';
import type { ReadRules } from '../permissions/verdict.js';
import type { Store } from '../store/store.js';
import type { Workspace } from '../workspace/index.js';

/** What all calls on one worker share. */
export interface ToolServices {
  config: Config;
  store: Store;
  /** Replaces each secret in a text. */
  redact(text: string): string;
}

/** The session that a call belongs to. */
export interface ToolScope {
  session: string;
  workspace: Workspace;
}

export interface CallContext extends ToolScope {
  services: ToolServices;
  /** Unique to this call in the session and the same on every attempt. Safe in a file name. */
  key: string;
  /** Set where an earlier attempt claimed the call and may have begun it: the host and boot that it ran on. */
  resumedFrom?: { host: string; boot: string };
  /** This attempt is over, perhaps only because the worker stops. Leave durable work running: `stop` ends it. */
  signal: AbortSignal;
  /** The context window of the session's model, in tokens. */
  window?: number;
  /** Shows output to watchers while the call runs. */
  onOutput(text: string): void;
  /** Which files a listing, a search or a hint may not name. */
  rules: ReadRules;
  /** What the model knew of files when it made this call, newest first. It is read only as far as the caller goes. */
  knownFiles?(): AsyncIterable<FileVersion>;
}

export interface ToolOutput {
  /** `done` if left out. */
  outcome?: CallOutcome;
  text: string;
  media?: MediaBlock[];
  /** Bytes of `text` that go to the model whole, where the tool has its own limit. More is offloaded. */
  inlineLimit?: number;
  /** The `tool_response` for hooks, where the tool has a shape for it. */
  response?: JsonObject;
  /** The file that the call read or changed. */
  file?: FileVersion;
  /** What the call set going or loaded. The working set and hooks hear of it. */
  effects?: Effect[];
}

/** What a call touches, which is what permission rules judge. Paths may be relative to the workspace. */
export type Access =
  | { kind: 'read' | 'edit'; path: string }
  | { kind: 'shell'; command: string; cwd: string }
  | { kind: 'fetch'; url: string }
  /** Touches only what is the session's own. */
  | { kind: 'session' }
  | { kind: 'other'; readOnly: boolean };

export interface Tool<Input = unknown> {
  name: string;
  description: string;
  input: z.ZodType<Input>;
  /** What the model is shown, where that is not derived from `input`. */
  inputSchema?: JsonObject;
  /** Calls may run beside those of other such tools. */
  parallel: boolean;
  /** Set on a tool that must run alone and yet changes no file, so that it calls for no checkpoint. */
  leavesFilesAlone?: true;
  /** All that it writes is the model's own text, so nothing that it writes is a copy of another file. */
  writesOnlyItsInput?: true;
  /** The `file` of its result is one that it showed, and not one that it wrote. */
  showsFiles?: true;
  /** A subagent whose definition lists that tool gets this one too. With `*`, every subagent does. */
  comesWith?: string;
  /** Why this session may not use the tool, if it may not. */
  withheld?(session: { id: string; spec: SessionSpec; isUnattended: boolean }): string | undefined;
  /** Whether the call only lets time pass. To repeat such a call is polling, and no loop. */
  waits?(input: JsonObject, outcome: CallOutcome): boolean;
  /** Whether `run` may be called with `resumedFrom`. It then repeats harmlessly, or picks up where it was. */
  replaySafe: boolean;
  access(input: Input, scope: ToolScope): Access | Promise<Access>;
  /** A throw becomes an error result that holds its message, unless it is the store's. */
  run(input: Input, call: CallContext): Promise<ToolOutput>;
  /** Ends work that outlives an attempt, and says what came of it. Harmless if there is none. */
  stop?(call: Omit<CallContext, 'signal' | 'onOutput' | 'rules'>): Promise<ToolOutput | undefined>;
}

export interface ParkingContext extends CallContext {
  spec: SessionSpec;
  /** The worker or the session does without what a workspace defines. */
  bare?: boolean;
}

/** A tool whose work is the workflow's. Its call is parked there, and holds no worker while it waits. */
export interface ParkingTool<Input = unknown> extends Omit<Tool<Input>, 'run' | 'replaySafe'> {
  /** Says what to wait for. It may be called more than once, and may throw as `run` does. */
  park(input: Input, call: ParkingContext): Parking | Promise<Parking>;
  /** Makes a result of what was waited for. Undefined if the call has not waited yet. */
  resume(
    input: Input,
    resolution: Resolution,
    call: ParkingContext,
  ): ToolOutput | undefined | Promise<ToolOutput | undefined>;
}
