/**
 * `perdure/workflow`: all that is safe to import from workflow code.
 *
 * The package is marked as free of side effects, so a bundle holds only what its workflows file uses of this. One that
 * only starts sessions gets `parent`. One that re-exports all of it, as `PerdurePlugin` needs, gets our workflows too.
 */
export type { SessionInput } from './contract/input.js';
export type { PendingApproval, StopFailure } from './contract/result.js';
export type { PendingQuestion } from './contract/waiting.js';
export type { ChildSession, SessionOptions, SessionRequest, SessionResult } from './parent/index.js';
export { StopFailureError, startSession } from './parent/index.js';
export * from './workflows/index.js';
