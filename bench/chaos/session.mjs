// One session as a user would run it: start it, approve and answer, and wait. Each call is repeated through outages.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expectedFile } from './model.mjs';
import { jobsUnder, planOf } from './plans.mjs';

const DEADLINE_MS = 600_000;
/** These are answers. Any other error is taken for an outage. */
const FINAL = /^(WorkflowExecutionAlreadyStartedError|WorkflowFailedError|InputError)$/;

async function insist(call, signal) {
  for (; ; await sleep(200, undefined, { signal })) {
    try {
      return await call();
    } catch (error) {
      if (FINAL.test(error.name)) return error;
    }
  }
}

async function attend({ client }, job, ledger, signal) {
  for await (const { type, approval, question } of client.events(job, { signal })) {
    if (type === 'approval_requested') {
      await insist(() => client.approve(job, { id: approval.id, allow: true }), signal);
      ledger.count('approvals');
    }
    if (type === 'question_asked') {
      await insist(() => client.answer(job, { id: question.id, text: '2' }), signal);
      ledger.count('questions');
    }
  }
}

export async function runSession(rig, seed, job, ledger) {
  const { temporal } = rig.client;
  const jobs = jobsUnder(seed, job);
  for (const name of jobs) writeFileSync(join(rig.root, name), 'EDITS\n');
  const signal = AbortSignal.timeout(DEADLINE_MS);
  const options = { workflowId: job, taskQueue: 'perdure', workflowIdReusePolicy: 'REJECT_DUPLICATE' };
  const args = [{ prompt: `Do <${job}>.`, workspace: '.' }];
  await insist(() => temporal.workflow.start('agentSession', { ...options, args }), signal);

  const [result] = await Promise.all([
    insist(() => temporal.withAbortSignal(signal, () => temporal.workflow.getHandle(job).result()), signal),
    attend(rig, job, ledger, signal),
  ]).catch((error) => [error]);
  if (result.text !== planOf(seed, job).answer) {
    ledger.fault('answers', `${job}: ${String(result.text ?? result.cause ?? result).slice(0, 300)}`);
  }
  ledger.count('subagents', jobs.length - 1);
  const kinds = jobs.flatMap((name) => planOf(seed, name).steps.map(({ kind }) => kind));
  ledger.count('waits', kinds.filter((kind) => kind === 'wait').length);
  ledger.count('steps', result.steps ?? 0);
  for (const { type } of result.recoveries ?? []) ledger.count(`× ${type}`);
}

export function checkEffects(rig, seed, job, ledger) {
  for (const name of jobsUnder(seed, job)) {
    const [found, expected] = [readFileSync(join(rig.root, name), 'utf8'), expectedFile(seed, name)];
    if (found !== expected)
      ledger.fault('effects', `${name}: ${JSON.stringify(found)}, not ${JSON.stringify(expected)}`);
  }
}
