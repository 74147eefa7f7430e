/** What every operation on a workspace is given, besides its request. */
import type { Config } from '../config/schema.js';
import type { Environment } from '../secrets/index.js';
import type { Store } from '../store/store.js';

/** One machine's Perdure. */
export interface Installation {
  /** `PERDURE_HOME`. */
  home: string;
  config: Config;
  store: Store;
  namespace: string;
  /** The environment for child processes, without secrets. */
  env: Environment;
}

/** One session's place in an installation. */
export interface Site extends Installation {
  session: string;
  /** The session whose subagent this is. */
  parent?: string;
  /** Of the workspace: absolute, with links resolved. */
  path: string;
}

/** The caller's hold on an operation that takes time. */
export interface Observer {
  /** The caller has stopped waiting, perhaps only because its worker stops. A command runs on. */
  signal?: AbortSignal;
  /** Gets a command's output while it runs. */
  onOutput?(text: string): void;
}
