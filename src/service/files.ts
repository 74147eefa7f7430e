/**
 * A session's files: what it changed, taking that back, and a copy for a fork. Where this machine has the checkpoints,
 * the client does the work itself and needs no worker. Otherwise it asks the session's host.
 */

import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import { z } from 'zod';
import type { ReportOf } from '../contract/activities.js';
import type { Diff, DiffOptions, FileAnswers, FileRequest, Undone, UndoOptions } from '../contract/files.js';
import { statusQuery } from '../contract/handlers.js';
import { DEFAULT_TASK_QUEUE } from '../contract/names.js';
import { type Killed, undoOptions } from '../contract/operations.js';
import type { SessionRecord } from '../contract/transcript.js';
import { oneLine } from '../policy/text.js';
import type { Installation } from '../workspace/index.js';
import { askWorker, isServed, requireWorker, runningOn } from './availability.js';
import { InputError } from './errors.js';
import { checked } from './outgoing.js';
import { dataOf, type ForkFiles, recordOf, specOf } from './transcripts.js';

export interface FileAccess extends Installation {
  /** Called only where Temporal is needed. */
  temporal: () => Promise<Client>;
}

/** A turn's result is out a moment before its workflow is at rest. */
const SETTLING_MS = 2000;
const REFUSALS = { diff: 'Cannot show the changes', undo: 'Cannot undo', copy: 'Cannot copy the files' };

const step = z.int().min(0).optional();
const diffOptions = z
  .strictObject({ from: step, to: step, path: z.string().optional(), patch: z.boolean().optional() })
  .refine(({ from = 0, to = Infinity }) => from <= to, { path: ['from'], message: 'must not be after `to`' });

export async function diffOf(access: FileAccess, id: string, options: DiffOptions): Promise<Diff> {
  const request = { type: 'diff', range: checked(diffOptions, options) } as const;
  const record = await recordOf(access.store, id);
  checkStep(record, 'from', options.from);
  return carryOut(access, record, request);
}

export async function undoChanges(access: FileAccess, id: string, options: UndoOptions): Promise<Undone> {
  const { key = randomUUID(), ...rest } = checked(undoOptions, options);
  checkStep(await recordOf(access.store, id), 'to', rest.to);
  await requireRest(access, id);
  const record = await recordOf(access.store, id);
  // A worker of release 0.2.0 knows no dry run, and would undo. It refuses a count of turns that is wrong.
  if (rest.dryRun) return carryOut(access, record, { type: 'undo', turns: -1, key, ...rest });
  const undone = await carryOut(access, record, { type: 'undo', turns: record.turns, key, ...rest });
  const files = undone.restored.length + undone.removed.length;
  if (files > 0) await access.store.publish(id, [{ type: 'undone', files, at: Date.now(), id: `undo.${key}` }]);
  return undone;
}

/** Stops the background commands of a session and its subagents. It works from their journals on this machine. */
export async function killCommands(
  access: FileAccess,
  id: string,
  { command, root }: { command?: string; root?: string },
): Promise<Killed> {
  const { store, config } = access;
  const { hostQueue } = await recordOf(store, id);
  const sessions = [id, ...(await store.findSessions({ parent: id })).records.map((subagent) => subagent.id)];
  const worker = root === undefined ? config.worker : { ...config.worker, roots: [root] };
  const { workspaceAt } = await import('../workspace/index.js');
  const found = [];
  for (const session of sessions) {
    const workspace = workspaceAt({ ...access, config: { ...config, worker } }, { session });
    for (const one of await workspace.listBackground())
      found.push({ id: one.id, subject: oneLine(one.command, 50), workspace });
  }
  const isElsewhere = hostQueue !== undefined && !hostQueue.endsWith(`@${worker.hostName ?? hostname()}`);
  if (isElsewhere && found.length === 0) {
    throw new InputError(
      `Session ${id} runs its commands on the host of ${hostQueue}, and they can be stopped only there. Run \`perdure kill\` on that machine.`,
      { code: 'conflict' },
    );
  }
  const stopping = found
    .filter((one) => one.id === (command ?? one.id))
    .map(async ({ workspace, ...one }) => ({ ...one, stopped: await workspace.stopBackground({ id: one.id }) }));
  if (command === undefined || stopping.length > 0) return { commands: await Promise.all(stopping) };
  const running = found.map((other) => `\n  ${other.id}  ${other.subject}`).join('');
  throw new InputError(
    `Session ${id} has no running command ${JSON.stringify(command)} on this machine.${running && ` These run:${running}`}`,
    { code: 'not_found', field: 'command' },
  );
}

/** For `forkSession`. */
export function copiedFiles(access: FileAccess, fork: string): ForkFiles {
  return async (session, step) => {
    const source = await recordOf(access.store, session);
    // Whichever host opens the fork makes its workspace from the store.
    if ((await specOf(access.store, source))?.checkpoints === 'store')
      return { source: { kind: 'fork', session, step } };
    const { workspace } = await carryOut(access, source, { type: 'copy', fork, step });
    return { workspace, source: { kind: 'fresh' } };
  };
}

function checkStep({ id, totals }: SessionRecord, field: string, step: number | undefined): void {
  if (step !== undefined && step > totals.steps)
    throw new InputError(`Session ${id} has no step ${step}. Its last is step ${totals.steps}.`, { field });
}

async function requireRest(access: FileAccess, id: string): Promise<void> {
  for (const deadline = Date.now() + SETTLING_MS; ; await sleep(100)) {
    const refusal = await whyNotAtRest(access, id);
    if (refusal === undefined) return;
    if (Date.now() > deadline) throw new InputError(`Session ${id} ${refusal}`, { code: 'conflict' });
  }
}

async function whyNotAtRest({ store, temporal: connect }: FileAccess, id: string): Promise<string | undefined> {
  const temporal = await connect();
  const queue = await runningOn(temporal, id);
  if (queue === undefined) return undefined;
  if (!(await isServed(temporal, queue))) {
    // A turn that waits for a worker will go on from the files as it left them.
    const records = await store.listSessions();
    return records.some((record) => record.state === 'running' && (record.id === id || record.parent === id))
      ? `is in mid-turn and has no worker. Let the turn end first: run \`perdure resume ${id}\`, or start a worker, and interrupt it if need be.`
      : undefined;
  }
  const status = await askWorker(temporal, queue, () => temporal.workflow.getHandle(id).query(statusQuery));
  const isAtWork = !['idle', 'finished'].includes(status.state) || status.queued > 0 || status.subagents.length > 0;
  return isAtWork ? 'is running. Let its turn end, or interrupt it.' : undefined;
}

async function carryOut<Request extends FileRequest>(
  access: FileAccess,
  record: SessionRecord,
  request: Request,
): Promise<FileAnswers[Request['type']]> {
  const { canServe, serveFileRequest } = await import('../workspace/checkpoints/requests.js');
  try {
    const answer = (await canServe(access, record, request))
      ? await serveFileRequest(access, record.id, request)
      : await askHost(access, record, request);
    return answer as FileAnswers[Request['type']];
  } catch (error) {
    const reason = reasonOf(error);
    throw reason === undefined ? error : new InputError(`${REFUSALS[request.type]}: ${reason}.`, { code: 'conflict' });
  }
}

async function askHost(access: FileAccess, record: SessionRecord, request: FileRequest): Promise<unknown> {
  const { id, hostQueue, taskQueue = DEFAULT_TASK_QUEUE } = record;
  const temporal = await access.temporal();
  await Promise.all([...new Set([taskQueue, hostQueue ?? taskQueue])].map((queue) => requireWorker(temporal, queue)));
  const { ref, patchRef }: ReportOf<'serveFiles'> = await temporal.workflow.execute('fileRequest', {
    workflowId: `${request.type}-${randomUUID()}`,
    taskQueue,
    args: [id, request, hostQueue],
    // An undo must not take effect long after its caller has given up.
    workflowExecutionTimeout: '10 minutes',
  });
  const read = async (blob: string): Promise<Buffer> => buffer(await dataOf(access.store, id, blob));
  return { ...JSON.parse((await read(ref)).toString()), ...(patchRef && { patch: await read(patchRef) }) };
}

/** Why a request was refused, here or on the host. Undefined for any other error. */
function reasonOf(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  if (error.name === 'CheckpointError' || ('type' in error && error.type === 'InvalidInput')) return error.message;
  return reasonOf(error.cause);
}
