import type { Client } from '@temporalio/client';
import type { LoadedConfig } from '../../config/loaded.js';
import type { EventBody } from '../../contract/events.js';
import type { Spend } from '../../contract/models.js';
import type { Hooks } from '../../hooks/index.js';
import type { Catalogue } from '../../model/catalogue.js';
import type { ModelClient } from '../../model/client.js';
import type { Conversations } from '../../store/conversations.js';
import type { Toolbox } from '../../tools/index.js';
import type { ToolServices } from '../../tools/tool.js';
import type { Installation } from '../../workspace/index.js';

/** What a worker gives its activities. */
export interface Services extends ToolServices, Installation {
  loaded: LoadedConfig;
  /** The operator's rules and matchers that match nothing on this worker. Each new session is told of them. */
  guardWarnings: string[];
  conversations: Conversations;
  model: ModelClient;
  catalogue: Catalogue;
  toolbox: Toolbox;
  hooks: Hooks;
  telemetry: Telemetry;
  temporal: Client;
  /** Set where other workers on the queue cannot see this one's workspaces. */
  hostQueue?: string;
  /** Aborts when the worker begins to stop. Work that another worker can pick up should let go at once. */
  draining: AbortSignal;
  /** Whether the namespace has Perdure's search attributes. */
  searchable(): Promise<boolean>;
  /** Runs a model request within the worker's caps on concurrency and rate. */
  throttle<T>(signal: AbortSignal, request: () => Promise<T>): Promise<T>;
}

/** One attempt at one activity, and where in its session that is. */
export interface Attempt {
  session: string;
  /** Set where the request says. */
  turn?: number;
  step?: number;
  attempt: number;
}

/** Logs, metrics and spans. Only activities report, so a replay counts nothing twice. */
export interface Telemetry {
  /** The same, for what happens in one attempt at one activity. */
  within(attempt: Attempt): Telemetry;
  event(event: EventBody): void;
  request(request: { model: string; outcome: string; spend: Spend; durationMs: number }): void;
  /** Lets the attempt's spans leave before it reports, so that a crash loses none of finished work. It never throws. */
  flush(): Promise<void>;
}
