/** The commands for a session that runs elsewhere. */

import type { ApprovalAnswer } from '../../contract/input.js';
import { DEFAULT_TASK_QUEUE } from '../../contract/names.js';
import type { PendingQuestion, QuestionAnswer } from '../../contract/waiting.js';
import { oneLine } from '../../policy/text.js';
import { EXIT, UsageError } from '../exit.js';
import {
  AGENT,
  CONFIG,
  type ConfigFlags,
  type Definition,
  flag,
  OUTPUT,
  type OutputFlags,
  repeatable,
  type SessionFlags,
} from '../flags.js';
import { localSender, noWorker, openService, reach, reachRunning, requireWorker } from '../local.js';
import { readRun } from '../runner/run-record.js';
import { say, warn } from '../terminal/print.js';
import { plural, quoted } from '../terminal/style.js';

interface SendFlags extends SessionFlags {
  queue?: boolean;
  wait: boolean;
  messageId?: string;
}

const send: Definition = {
  usage: 'send <id> [text]',
  summary: 'Send a message, starting the session if need be',
  examples: ['send nightly "Skip the slow tests"', 'send nightly /compact'],
  flags: [
    ...AGENT,
    ...OUTPUT,
    flag('--queue', 'wait for the next turn instead of steering this one'),
    flag('--no-wait', 'return once the message is accepted'),
    flag('--message-id <id>', 'makes it safe to repeat the command'),
    repeatable('--attach <file>', 'send a file with the message'),
    flag('--task-queue <name>', 'where a session that is not running starts (default: perdure)'),
  ],
  async action(sessionId: string, argument: string | undefined, flags: SendFlags): Promise<number> {
    const { checkSessionId } = await import('../../service/outgoing.js');
    const { inputFrom } = await import('../input/index.js');
    const { promptFrom } = await import('../input/standard-input.js');
    const { follow } = await import('../live/index.js');
    const text = await promptFrom(argument);
    const service = await openService(flags);
    const runningOn = await service.runningOn(checkSessionId(sessionId));
    const isNew = !runningOn && !(await service.record(sessionId));
    const input = await inputFrom(flags, 'shared', isNew);
    const { budget, ...atStart } = input;
    if (runningOn && Object.keys(atStart).length > 0)
      warn(`The session is running, so it keeps its ${Object.keys(atStart).join(', ')}.`);

    const taskQueue = runningOn ?? flags.taskQueue ?? DEFAULT_TASK_QUEUE;
    await requireWorker(service, taskQueue, sessionId).catch((error) => {
      if (!runningOn) error.message += `\nOr do without one: perdure run --session ${quoted(sessionId)} "…"`;
      throw error;
    });
    const message = {
      id: flags.messageId,
      text,
      attachments: flags.attach,
      budget,
      delivery: flags.queue ? ('queue' as const) : undefined,
    };
    const [meant] = isNew ? await service.startingWith(sessionId) : [];
    const receipt = await service.send(sessionId, message, { input, taskQueue });
    const following = flags.wait ? follow(service, receipt, { ...flags, midway: runningOn !== undefined }) : EXIT.ok;
    say(isNew ? `Started a new session, ${sessionId}: there was none with that id.` : `Sent to ${sessionId}.`);
    if (meant)
      say(`If you meant ${meant.id}, give its whole id. To stop this one: perdure interrupt ${quoted(sessionId)}`);
    return following;
  },
};

interface WatchFlags extends ConfigFlags, OutputFlags {
  cursor?: string;
}

const watch: Definition = {
  usage: 'watch [id]',
  summary: 'Follow a session live',
  examples: ['watch', 'watch nightly'],
  flags: [CONFIG, ...OUTPUT, flag('--cursor <cursor>', 'begin after this event of an earlier stream-json')],
  async action(id: string | undefined, flags: WatchFlags): Promise<number> {
    const { follow } = await import('../live/index.js');
    const { service, sessionId, taskQueue } = await reach(id, flags);
    if (taskQueue !== undefined) await requireWorker(service, taskQueue, sessionId);
    return follow(service, { sessionId, cursor: flags.cursor }, { ...flags, passive: true });
  },
};

const approve: Definition = {
  usage: 'approve <id> [approval]',
  summary: 'Allow a call that waits',
  examples: ['approve nightly --always'],
  flags: [CONFIG, flag('--always', 'allow such calls for the rest of the session')],
  action(id: string, call: string | undefined, flags: ConfigFlags & { always?: boolean }): Promise<void> {
    return decide(id, call, { allow: true, always: flags.always }, flags);
  },
};

const deny: Definition = {
  usage: 'deny <id> [approval]',
  summary: 'Refuse a call that waits',
  examples: ['deny nightly --reason "Use staging"'],
  flags: [CONFIG, flag('--reason <text>', 'told to the model')],
  action(id: string, call: string | undefined, flags: ConfigFlags & { reason?: string }): Promise<void> {
    return decide(id, call, { allow: false, reason: flags.reason }, flags);
  },
};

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

const answer: Definition = {
  usage: 'answer <id> [text...]',
  summary: "Answer the agent's question, or see what it asks",
  examples: ['answer nightly', 'answer nightly 2', 'answer nightly Postgres "Only after the backup"'],
  flags: [CONFIG, flag('--call <id>', 'the call to answer, where several wait')],
  async action(id: string, replies: string[], flags: ConfigFlags & { call?: string }): Promise<void> {
    const { service, sessionId, taskQueue } = await reachRunning(id, flags);
    await requireWorker(service, taskQueue, sessionId);
    const { pendingQuestions: pending = [] } = await service.status(sessionId);
    if (pending.length === 0) throw new UsageError(`Session ${sessionId} is not waiting for an answer.`);
    if (replies.length === 0) {
      const { describeCall } = await import('../terminal/draw/prompts.js');
      const calls = flags.call === undefined ? pending : [chosenCall(pending, flags.call)];
      const described = calls.map((call) => describeCall(sessionId, call, pending.length > 1));
      return void process.stdout.write(`${described.join('\n\n')}\n`);
    }
    await service.answer(sessionId, {
      ...answerTo(chosenCall(pending, flags.call), replies),
      sender: localSender(),
    });
    say(`Answered ${sessionId}.`);
  },
};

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

const interrupt: Definition = {
  usage: 'interrupt <id>',
  summary: 'Stop the present turn',
  examples: ['interrupt nightly'],
  flags: [CONFIG],
  async action(id: string, flags: ConfigFlags): Promise<void> {
    const { service, sessionId, taskQueue } = await reachRunning(id, flags);
    await service.interrupt(sessionId);
    if (await service.hasWorker(taskQueue)) say(`Interrupted ${sessionId}.`);
    else say(`The interrupt is stored, and takes effect with a worker. ${noWorker(taskQueue, sessionId)}`);
  },
};

const move: Definition = {
  usage: 'move <id>',
  summary: 'Move a session whose host is gone to another',
  examples: ['move nightly', 'move nightly --workspace /srv/app'],
  flags: [CONFIG, flag('--workspace <dir>', 'where your folder is on the new host (default: the same path)')],
  async action(id: string, { workspace, ...flags }: ConfigFlags & { workspace?: string }): Promise<void> {
    const { service, sessionId, taskQueue } = await reach(id, flags);
    if (taskQueue === undefined)
      throw new UsageError(`There is nothing to move: ${sessionId} is not running. Send it a message first.`);
    if (!(await service.hasWorker(taskQueue)))
      throw new Error(`No host can take the session. ${noWorker(taskQueue, sessionId)}`);
    const { hostQueue } = await service.move(sessionId, { workspace });
    say(`Moved ${sessionId} to ${hostQueue}.`);
  },
};

export const kill: Definition = {
  usage: 'kill <id> [command-id]',
  summary: "Stop a session's background commands on this machine",
  examples: ['kill nightly'],
  flags: [CONFIG],
  async action(id: string, command: string | undefined, flags: ConfigFlags): Promise<void> {
    const service = await openService(flags);
    const { id: session } = await service.find(id);
    // With shared workspaces, journals lie under the worker's first root. For a session's own worker that is the run's.
    const run = await readRun(service.loaded.home, session);
    const { commands } = await service.kill(session, { command, root: run?.root });
    if (commands.length === 0) say(`Session ${session} has no background command running on this machine.`);
    for (const one of commands) say(`${one.stopped ? 'Stopped' : 'Already ended:'} ${one.id}  ${one.subject}`);
  },
};

export const STEERING: Definition[] = [send, watch, approve, deny, answer, interrupt, move, kill];
