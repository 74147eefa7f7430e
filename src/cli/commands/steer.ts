/** Commands for a session that runs elsewhere. */
import { InputError, noSuchSession } from '../../client/errors.js';
import type { ApprovalAnswer } from '../../contract/input.js';
import { UsageError } from '../exit.js';
import type { ConfigFlags, OutputFlags } from '../flags.js';
import { follow } from '../live/index.js';
import { hasWorker, noWorker, requireWorker } from '../runner/pollers.js';
import { openService, runningWorkflowOf, type Service } from '../service.js';
import { say } from '../terminal/print.js';

export async function watch(
  sessionId: string,
  flags: ConfigFlags & OutputFlags & { cursor?: string },
): Promise<number> {
  const service = await openService(flags);
  const workflow = await runningWorkflowOf(service, sessionId);
  if (workflow) await requireWorker(service, workflow.taskQueue, sessionId);
  else if (!(await service.store.getSession(sessionId))) throw noSuchSession(sessionId);
  return follow(service, { sessionId, cursor: flags.cursor }, { ...flags, passive: true });
}

export function approve(
  sessionId: string,
  id: string | undefined,
  flags: ConfigFlags & { always?: boolean },
): Promise<void> {
  return answer(sessionId, id, { allow: true, always: flags.always }, flags);
}

export function deny(
  sessionId: string,
  id: string | undefined,
  flags: ConfigFlags & { reason?: string },
): Promise<void> {
  return answer(sessionId, id, { allow: false, reason: flags.reason }, flags);
}

export async function interrupt(sessionId: string, flags: ConfigFlags): Promise<void> {
  const service = await openService(flags);
  const queue = await queueOf(service, sessionId);
  await service.client.interrupt(sessionId);
  const served = await hasWorker(service.client.temporal, queue);
  say(
    served
      ? `Interrupted ${sessionId}.`
      : `The interrupt is stored, and takes effect with a worker. ${noWorker(queue, sessionId)}`,
  );
}

async function answer(
  sessionId: string,
  id: string | undefined,
  verdict: Omit<ApprovalAnswer, 'id'>,
  flags: ConfigFlags,
): Promise<void> {
  const service = await openService(flags);
  await requireWorker(service, await queueOf(service, sessionId), sessionId);
  const { pendingApprovals: pending } = await service.client.status(sessionId);
  const [approval, ...others] = pending.filter((candidate) => id === undefined || candidate.id === id);
  if (pending.length === 0) throw new UsageError(`Session ${sessionId} is not waiting for an approval.`);
  if (!approval || others.length > 0) {
    const lines = pending.map((candidate) => `\n  ${candidate.id}  ${candidate.label}`).join('');
    throw new UsageError(`Name one of the calls that wait, after the session's id:${lines}`);
  }
  await service.client.approve(sessionId, { id: approval.id, ...verdict });
  say(`${verdict.allow ? 'Approved' : 'Denied'}: ${approval.label}`);
}

async function queueOf(service: Service, sessionId: string): Promise<string> {
  const workflow = await runningWorkflowOf(service, sessionId);
  if (workflow) return workflow.taskQueue;
  throw (await service.store.getSession(sessionId))
    ? new InputError(`Session ${sessionId} is not running.`)
    : noSuchSession(sessionId);
}
