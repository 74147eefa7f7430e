import { once } from 'node:events';
import type { FunctionHook, HookInput } from '../contract/hooks.js';
import { answered, MAX_OUTPUT_BYTES, type Outcome, TOO_LONG } from './outcome.js';

/** Calls a hook given to the library. Throws what it throws, and on abort, whether or not it heeds the signal. */
export async function callFunction(hook: FunctionHook, input: HookInput, signal: AbortSignal): Promise<Outcome> {
  const aborted = once(signal, 'abort').then(() => Promise.reject(signal.reason));
  // Each hook has its own copy of the input, as a script would.
  const call = async (): Promise<unknown> => hook.run(structuredClone(input), { signal });
  const result = await Promise.race([aborted, call()]);
  if (result === undefined || result === null) return answered('');
  const json = JSON.stringify(result);
  if (!json?.startsWith('{')) return { kind: 'failed', message: 'returned something other than an object or nothing' };
  return Buffer.byteLength(json) > MAX_OUTPUT_BYTES ? TOO_LONG : answered(json);
}
