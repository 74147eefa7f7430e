/** The permissions of one session: the operator's, tightened by the session's own input and by its workspace's files. */
import type { SessionSpec } from '../../contract/transcript.js';
import { tighterMode } from '../../policy/permissions/verdict.js';
import { Gate } from '../../tools/gate.js';
import type { ActivityContext } from './context.js';

export function gateOf(activity: Pick<ActivityContext, 'loaded'>, spec: SessionSpec, granted: string[] = []): Gate {
  const { workspace, input, limits } = spec;
  const { ask = [], deny = [] } = input.permissions ?? {};
  return new Gate(activity.loaded, workspace, {
    mode: limits?.mode ? tighterMode(limits.mode, input.permissionMode) : input.permissionMode,
    ask: [...ask, ...(limits?.ask ?? [])],
    deny: [...deny, ...(limits?.deny ?? [])],
    granted,
  });
}
