/** `approve` and `deny`. */
import type { ApprovalAnswer } from '../../contract/input.js';
import { UsageError } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { requireWorker } from '../runner/pollers.js';
import { localSender } from '../sender.js';
import { say } from '../terminal/print.js';
import { reachRunning } from './shared/target.js';

export function approve(
  id: string,
  call: string | undefined,
  flags: ConfigFlags & { always?: boolean },
): Promise<void> {
  return decide(id, call, { allow: true, always: flags.always }, flags);
}

export function deny(id: string, call: string | undefined, flags: ConfigFlags & { reason?: string }): Promise<void> {
  return decide(id, call, { allow: false, reason: flags.reason }, flags);
}

async function decide(
  id: string,
  call: string | undefined,
  verdict: Omit<ApprovalAnswer, 'id'>,
  flags: ConfigFlags,
): Promise<void> {
  const { service, sessionId, taskQueue } = await reachRunning(id, flags);
  await requireWorker(service, taskQueue, sessionId);
  const { pendingApprovals: pending } = await service.status(sessionId);
  const [approval, ...others] = pending.filter((candidate) => call === undefined || candidate.id === call);
  if (pending.length === 0) throw new UsageError(`Session ${sessionId} is not waiting for an approval.`);
  if (!approval || others.length > 0) {
    const lines = pending.map((candidate) => `\n  ${candidate.id}  ${candidate.label}`).join('');
    throw new UsageError(`Name one of the calls that wait, after the session's id:${lines}`);
  }
  await service.approve(sessionId, { id: approval.id, ...verdict, sender: localSender() });
  say(`${verdict.allow ? 'Approved' : 'Denied'}: ${approval.label}`);
}
