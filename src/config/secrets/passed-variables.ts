/** The secret variables that the operator hands to commands, through `bash.passEnv`. */
import type { Environment } from '../../secrets/index.js';
import type { Config } from '../schema.js';

export function passedVariables({ bash }: Config, env: Environment): Record<string, string> {
  return Object.fromEntries(bash.passEnv.flatMap((name) => (env[name] === undefined ? [] : [[name, env[name]]])));
}

export function unsetVariableWarnings({ bash }: Config, env: Environment): string[] {
  const unset = bash.passEnv.filter((name) => env[name] === undefined);
  return unset.map((name) => `bash.passEnv names ${name}, which is not set, so commands do not get it.`);
}
