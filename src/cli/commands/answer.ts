import type { PendingQuestion, QuestionAnswer } from '../../contract/waiting.js';
import { oneLine } from '../../policy/text.js';
import { UsageError } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { requireWorker } from '../runner/pollers.js';
import { localSender } from '../sender.js';
import { drawQuestion } from '../terminal/draw/prompts.js';
import { say } from '../terminal/print.js';
import { plural, printable, quoted } from '../terminal/style.js';
import { columnsOf } from '../terminal/width.js';
import { reachRunning } from './shared/target.js';

export async function answer(id: string, replies: string[], flags: ConfigFlags & { call?: string }): Promise<void> {
  const { service, sessionId, taskQueue } = await reachRunning(id, flags);
  await requireWorker(service, taskQueue, sessionId);
  const { pendingQuestions: pending = [] } = await service.status(sessionId);
  if (pending.length === 0) throw new UsageError(`Session ${sessionId} is not waiting for an answer.`);
  if (replies.length === 0) {
    const calls = flags.call === undefined ? pending : [chosenCall(pending, flags.call)];
    const described = calls.map((call) => describeCall(sessionId, call, pending.length > 1));
    return void process.stdout.write(`${described.join('\n\n')}\n`);
  }
  await service.answer(sessionId, {
    ...answerTo(chosenCall(pending, flags.call), replies),
    sender: localSender(),
  });
  say(`Answered ${sessionId}.`);
}

export function chosenCall(pending: PendingQuestion[], id: string | undefined): PendingQuestion {
  const [call, ...others] = pending.filter((candidate) => id === undefined || candidate.id === id);
  if (call && others.length === 0) return call;
  const lines = pending.map((each) => `\n  ${each.id}  ${oneLine(each.questions[0]?.question ?? '', 60)}`);
  throw new UsageError(`Name one of the calls that wait, with --call:${lines.join('')}`);
}

/** The session matches replies to options. A single reply to several questions is passed on as one to them all. */
export function answerTo({ id, questions }: PendingQuestion, replies: string[]): QuestionAnswer {
  if (replies.length === 1) return { id, text: replies[0] };
  if (replies.length === questions.length) return { id, answers: replies };
  throw new UsageError(
    `The session asks ${plural(questions.length, 'question')}, and ${replies.length} replies came. ` +
      'Give one for each, in quotes if it has spaces.',
  );
}

export function describeCall(sessionId: string, { id, session, questions }: PendingQuestion, byName: boolean): string {
  const { stdout } = process;
  const width = stdout.isTTY ? columnsOf(stdout) : Infinity;
  const words = ['perdure answer', quoted(sessionId), ...(byName ? ['--call', quoted(id)] : [])];
  return [
    ...questions.flatMap((question) => drawQuestion(question, session !== sessionId, width, stdout)),
    'Reply with a number, a label or your own words:',
    printable(`  ${[...words, ...questions.map(() => '"…"')].join(' ')}`),
  ].join('\n');
}
