import { homedir } from 'node:os';
import { parseRule } from '../../src/permissions/rules.js';
import { type Workspace, workspaceAt } from '../../src/workspace/index.js';

const copied = (value: unknown) => (value === undefined ? undefined : JSON.parse(JSON.stringify(value)));

/** A workspace whose requests and results pass through JSON, as they would to another process. */
export function workspaceThroughJson(installation, path: string, session = 's'): Workspace {
  const { path: _, ...operations } = workspaceAt(installation, { session, path });
  const wrapped = Object.entries<any>(operations).map(([name, operation]) => [
    name,
    async (request, observer) => copied(await operation(copied(request), observer)),
  ]);
  return { path, ...Object.fromEntries(wrapped) };
}

export function readRules(workspace: string, ...deny: string[]) {
  return { workspace, home: homedir(), ask: [], deny: deny.map(parseRule) };
}
