/** What a workspace's config may set before it is trusted. A key that is not listed here waits for trust. */
import type { JsonObject } from '../../contract/blocks.js';
import { PERMISSION_MODES } from '../../contract/permissions.js';
import { holdsReference } from '../file/references.js';
import { type KeyPath, leaves, valueAt } from '../key-path.js';
import type { Config } from '../schema.js';

/** `present` is the value in force without the workspace's file. */
type Test = (value: unknown, present: unknown) => boolean;

const always: Test = () => true;
const noHigher: Test = (value, present) => present === undefined || Number(value) <= Number(present);
const looseness = (mode: unknown): number => (PERMISSION_MODES as readonly unknown[]).indexOf(mode);

/** A section's entry covers all its keys. */
const WITHOUT_TRUST: Record<string, Test> = {
  $schema: always,
  model: always,
  fallbackModels: always,
  effort: always,
  maxOutputTokens: always,
  outputLadder: always,
  instructions: always,
  retry: always,
  context: always,
  logLevel: always,
  questionTimeoutSeconds: always,
  maxWaitSeconds: noHigher,
  maxSteps: noHigher,
  budget: noHigher,
  maxParallelSubagents: noHigher,
  'permissions.ask': always,
  'permissions.deny': always,
  'permissions.approvalTimeoutSeconds': always,
  'permissions.defaultMode': (value, present) => looseness(value) <= looseness(present),
  'bash.maxOutputLength': always,
  'bash.sandbox': (value) => value === true,
  'web.search': (value) => value === 'off',
};

/** Sorts a file's settings into those that apply at once and those that need trust. The rest change nothing. */
export function splitByTrust(
  values: JsonObject,
  present: Config,
): { applied: [KeyPath, unknown][]; withheld: [KeyPath, unknown][] } {
  const applied: [KeyPath, unknown][] = [];
  const withheld: [KeyPath, unknown][] = [];
  for (const [path, value] of leaves(values)) {
    const test = WITHOUT_TRUST[path.join('.')] ?? WITHOUT_TRUST[String(path[0])];
    const inForce = valueAt(present, path);
    if (test?.(value, inForce) && !holdsReference(value)) applied.push([path, value]);
    else if (JSON.stringify(value) !== JSON.stringify(inForce)) withheld.push([path, value]);
  }
  return { applied, withheld };
}
