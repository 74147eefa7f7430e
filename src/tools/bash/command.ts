/** A command's life: started once, followed by any attempt, and stopped from anywhere. */
import { isThisBoot } from '../../host/processes.js';
import type { CallContext, ToolOutput } from '../tool.js';
import { commandFolder, type Installation } from './folders.js';
import { has, isOver, type Journal, preventStart, readJournal } from './journal.js';
import { type CommandSpec, launch } from './launch.js';
import { LiveOutput } from './live-output.js';
import { requireSecretsSpared } from './named-files.js';
import { observe, requestStop } from './observe.js';
import { resultOf } from './result.js';

/** Somebody is usually waiting for a command to stop. */
const STOP_POLL_MS = 20;

type Attempt = Pick<CallContext, 'services' | 'session' | 'key' | 'resumedFrom'>;

export async function runInForeground(spec: CommandSpec, call: CallContext): Promise<ToolOutput> {
  const { services, signal } = call;
  const folder = commandFolder(services, call.session, call.key);
  const live = await LiveOutput.open(folder, call);
  const finished = await startOnce(folder, spec, call);
  const journal = await observe(folder, services.config, {
    signal,
    finished,
    onPoll: () => live.showNew(),
  });
  const [result] = await Promise.all([resultOf(folder, journal, services), live.showRest()]);
  return result;
}

export async function runInBackground(spec: CommandSpec, subject: string, call: CallContext): Promise<ToolOutput> {
  const { services, signal, key } = call;
  const folder = commandFolder(services, call.session, key);
  const finished = await startOnce(folder, spec, call);
  const journal = await observe(folder, services.config, {
    signal,
    finished,
    untilRunning: true,
  });
  if (has(journal, 'withdrawn', 'lost', 'stopped')) return resultOf(folder, journal, services);
  return {
    text: `Running in the background with ID: ${key}\nRead its output with BashOutput, or stop it with KillShell.`,
    response: { stdout: '', stderr: '', interrupted: false, isImage: false, backgroundTaskId: key },
    effects: [{ type: 'task_started', id: key, subject }],
  };
}

export async function stopCommand(call: Attempt): Promise<ToolOutput | undefined> {
  const folder = commandFolder(call.services, call.session, call.key);
  await preventStart(folder, wouldHaveJournal(call) ? 'withdrawn' : 'lost');
  const journal = await endCommand(folder, call.services);
  return has(journal, 'released') ? undefined : resultOf(folder, journal, call.services);
}

export async function endCommand(folder: string, { config }: Installation, signal?: AbortSignal): Promise<Journal> {
  const journal = await readJournal(folder);
  if (journal && isOver(journal)) return journal;
  await requestStop(folder);
  return observe(folder, config, { signal, pollMs: STOP_POLL_MS });
}

/** Attempts may race past the check here. Their supervisors then settle which one runs the command. */
async function startOnce(folder: string, spec: CommandSpec, call: CallContext): Promise<AbortSignal | undefined> {
  call.signal.throwIfAborted();
  if (await readJournal(folder)) return undefined;
  if (wouldHaveJournal(call)) {
    await requireSecretsSpared(spec.command, call);
    return launch(folder, spec, call);
  }
  await preventStart(folder, 'lost');
  return undefined;
}

/** Whether a missing journal proves that the command never began. Only on a shared volume is it synced to disk. */
function wouldHaveJournal({ resumedFrom, services }: Attempt): boolean {
  return !resumedFrom || isThisBoot(resumedFrom) || services.config.worker.sharedWorkspaces;
}
