/** The commands that start work, or take it up again. */

import { once } from 'node:events';
import { mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { perdureHome } from '../../config/home.js';
import type { SessionInput } from '../../contract/input.js';
import { messageOf } from '../../policy/text.js';
import type { Service } from '../../service/index.js';
import { UsageError } from '../exit.js';
import { AGENT, CONFIG, type Definition, flag, MODEL, OUTPUT, repeatable, type SessionFlags } from '../flags.js';
import { loadSettings, openService, reach, sessionLine } from '../local.js';
import type { Assignment, Readiness } from '../runner/index.js';
import { isPrivateQueue, readRun, refuseIfAlive } from '../runner/run-record.js';
import { say } from '../terminal/print.js';
import { dim, printable, quoted } from '../terminal/style.js';
import { schedule } from './schedule.js';

const HAND_OVER = flag('--task-queue <name>', 'hand the session to the running workers of this queue');
const SCHEMA = flag('--schema <file>', 'a JSON Schema that the answer must satisfy');
const DETACH = flag('--detach', "print the session's id and return, while the job goes on");

const run: Definition = {
  usage: 'run [prompt]',
  summary: 'Run a task to its end',
  examples: [
    'run "Fix the failing tests"',
    'run --detach --session nightly < task.md',
    'run "Explain this" < build.log',
  ],
  flags: [
    ...AGENT,
    ...OUTPUT,
    flag('--session <id>', 'name the session, or go on with a finished one'),
    repeatable('--attach <file>', 'send a file with the prompt'),
    SCHEMA,
    DETACH,
    HAND_OVER,
  ],
  action(prompt: string | undefined, flags: SessionFlags): Promise<number> {
    return start(prompt, flags, { mode: 'agent' });
  },
};

const generate: Definition = {
  usage: 'generate [prompt]',
  summary: 'Generate text or JSON, with no tools or history',
  examples: ['generate --schema person.json "Invent a person"'],
  flags: [...MODEL, ...OUTPUT, flag('--session <id>', 'name the session'), SCHEMA, HAND_OVER],
  action(prompt: string | undefined, flags: SessionFlags): Promise<number> {
    return start(prompt, flags, { mode: 'direct', workspace: undefined });
  },
};

async function start(argument: string | undefined, flags: SessionFlags, more: SessionInput): Promise<number> {
  const { promptFrom } = await import('../input/standard-input.js');
  const { prepare, printDetached, untilUnderWay } = await import('../runner/index.js');
  const prompt = await promptFrom(argument);
  const { sessionId, runner, input } = await prepare(flags, 'refuse');
  const { follow } = await import('../live/index.js');
  const { service, taskQueue } = runner;
  const { cursor } = await service
    .start({ ...input, ...more, prompt }, { sessionId, taskQueue, attachments: flags.attach })
    .catch((error) => {
      if (error.code !== 'conflict') throw error;
      throw new UsageError(
        `Session ${sessionId} is running. Add to it with \`perdure send ${quoted(sessionId)} TEXT\`.`,
      );
    });
  if (flags.detach) {
    await untilUnderWay(runner, { sessionId, cursor });
    return printDetached(sessionId, flags);
  }
  const following = follow(service, { sessionId, cursor }, flags, runner);
  // By now Ctrl-C is handled.
  say(await sessionLine(sessionId));
  return following;
}

const resume: Definition = {
  usage: 'resume [id]',
  summary: 'Carry on after a crash, or print a finished result',
  examples: ['resume', 'resume --detach 3f9a'],
  flags: [CONFIG, ...OUTPUT, DETACH, HAND_OVER],
  async action(id: string | undefined, given: SessionFlags): Promise<number> {
    const { printDetached, sharedRunner, startOwnWorker } = await import('../runner/index.js');
    const { noSuchSession } = await import('../../service/errors.js');
    const { follow } = await import('../live/index.js');
    const { printOutcome } = await import('../terminal/outcome.js');
    const { Screen } = await import('../terminal/screen.js');
    const home = perdureHome(process.env);
    // A run's record says which config, and so which store, is the session's. A whole id is therefore tried first.
    const sessionId = id && (await readRun(home, id)) ? id : (await reach(id, given)).sessionId;
    const record = await readRun(home, sessionId);
    refuseIfAlive(sessionId, record);
    // The worker's code is slow to load, so it loads while the server starts.
    if (record?.worker && !given.detach) import('../../worker/worker.js').catch(() => {});
    const flags = {
      ...record?.flags,
      ...given,
      detach: given.detach,
      ...(given.config && { config: resolve(given.config) }),
    };
    const service = await openService(
      flags,
      await loadSettings(flags, { bare: true, runs: [], ...(record && { cwd: record.cwd }) }),
    );
    const queue = await service.runningOn(sessionId);
    if (!queue && !(await service.record(sessionId))) throw noSuchSession(sessionId);
    const receipt = { sessionId, cursor: await service.endOfEvents(sessionId) };

    if (queue && !isPrivateQueue(queue)) {
      const runner = await sharedRunner(sessionId, queue, flags, service);
      if (given.detach) return printDetached(sessionId, flags);
      if (given.taskQueue !== undefined) return follow(service, receipt, { ...flags, midway: true }, runner);
      throw new UsageError(
        `Session ${sessionId} is running on the workers of ${queue}. Follow it with \`perdure watch ${quoted(sessionId)}\`.`,
      );
    }
    if (queue && (!record || given.taskQueue !== undefined)) {
      const problem = record
        ? 'has a queue of its own. Leave --task-queue out'
        : 'was started with another PERDURE_HOME. Resume it there';
      throw new UsageError(`Session ${sessionId} ${problem}.`);
    }
    // A finished session may still owe notifications, if its worker died before they were delivered.
    if (!record || !(queue || record.worker))
      return printOutcome(new Screen(), sessionId, await service.turnEnd({ sessionId }), flags);

    const runner = await startOwnWorker(sessionId, { cwd: record.cwd, root: record.root, flags }, 'take over');
    // A chat would otherwise wait for its next message.
    if (queue) await service.finish(sessionId).catch(() => {});
    if (given.detach) return printDetached(sessionId, flags);
    const following = follow(runner.service, receipt, { ...flags, midway: true }, runner);
    say(await sessionLine(sessionId));
    return following;
  },
};

const chat: Definition = {
  usage: 'chat',
  summary: 'Hold a conversation',
  examples: ['chat', 'chat --continue', 'chat --session 3f9a1c20b7de'],
  flags: [
    ...AGENT,
    flag('--session <id>', 'name the session, or go on with one'),
    flag('-c, --continue', "go on with this folder's latest conversation").conflicts(['session', 'freshWorkspace']),
    HAND_OVER,
  ],
  async action(flags: SessionFlags): Promise<number> {
    const { prepare } = await import('../runner/index.js');
    const { Screen } = await import('../terminal/screen.js');
    const { ChatInput } = await import('../live/chat-input.js');
    const { Conversation } = await import('../live/conversation.js');
    const { recap } = await import('../live/reports.js');
    const { sessionId, runner, input } = await prepare(flags, 'take over');
    const screen = new Screen();
    const conversation = new Conversation(screen, sessionId, runner, input);
    screen.write(printable(await sessionLine(sessionId)));
    const talk = async (): Promise<void> => {
      screen.write(await recap(runner.service, sessionId, screen.width));
      await conversation.join();
      await new ChatInput(screen, conversation, { service: runner.service, sessionId, input }).read();
      await conversation.leave();
    };
    try {
      await Promise.race([talk(), runner.broken, conversation.broken]);
    } finally {
      screen.close();
    }
    if (conversation.hasBegun) screen.write(dim(printable(`To go on: perdure chat --session ${quoted(sessionId)}`)));
    return screen.canAsk ? 0 : conversation.exitCode;
  },
};

const demo: Definition = {
  usage: 'demo',
  summary: 'See a session survive a crash. Needs no API key',
  examples: ['demo', 'demo --web'],
  flags: [flag('--web', 'show the web console instead')],
  // Only the model is scripted.
  async action({ web }: { web?: boolean }): Promise<number> {
    const folder = await realpath(await mkdtemp(join(tmpdir(), 'perdure-demo-')));
    // Ctrl-C reaches the child too, which then ends. The folder is removed as usual.
    process.on('SIGINT', () => {});
    try {
      if (web) return await (await import('./demo/web.js')).webDemo(folder);
      return await (await import('./demo/crash.js')).crashDemo(folder);
    } finally {
      await rm(folder, { recursive: true, force: true, maxRetries: 5 });
    }
  },
};

const RETRY_MS = 1000;

/** The process that `--detach` leaves behind. `detachedRunner` starts it. */
const detachedWorker: Definition = {
  usage: 'detached-worker <id>',
  summary: 'Serve one session for --detach',
  hidden: true,
  async action(session: string): Promise<void> {
    const { startOwnWorker } = await import('../runner/index.js');
    if (!process.send) throw new UsageError('This command is for Perdure itself. Use `perdure run --detach`.');
    const [{ plan, unfinished }] = (await once(process, 'message')) as [Assignment];
    const flags = { ...plan.flags, detach: undefined };
    const runner = await startOwnWorker(session, { ...plan, flags }, unfinished).catch(async (error: unknown) => {
      await report({ error: { name: error instanceof Error ? error.name : 'Error', message: messageOf(error) } });
      throw error;
    });
    await report({});
    // Until the command has ended, it may yet start the workflow.
    if (process.connected) await Promise.race([once(process, 'disconnect'), runner.broken]);
    await Promise.race([untilClosed(runner.service, session), runner.broken]);
    await runner.finish();
  },
};

/** The command may be gone already, which is no reason to fail. */
function report(readiness: Readiness): Promise<unknown> {
  return new Promise((sent) => process.send?.(readiness, sent));
}

/** Nothing would restart this worker, so it stays through any outage, until Temporal says that the workflow has closed. */
async function untilClosed(service: Service, session: string): Promise<void> {
  const { signal } = new AbortController();
  const mayBeOpen = (): Promise<boolean> => service.runningOn(session).then(Boolean, () => true);
  while (await mayBeOpen()) await service.untilClosed(session, signal).catch(() => sleep(RETRY_MS));
}

export const WORK: Definition[] = [run, resume, chat, generate, demo, schedule, detachedWorker];
