/** The commands that start work, or take it up again. */
import { AGENT, CONFIG, flag, JSON_OUTPUT, MODEL, OUTPUT, repeatable, TASK_QUEUE } from '../flags.js';
import type { Definition } from './define.js';

const HAND_OVER = flag('--task-queue <name>', 'hand the session to the running workers of this queue');
const SCHEMA = flag('--schema <file>', 'a JSON Schema that the answer must satisfy');
const DETACH = flag('--detach', "print the session's id and return, while the job goes on");

const SCHEDULE: Definition[] = [
  {
    usage: 'create <id> [prompt]',
    summary: 'Create a schedule',
    examples: ['schedule create triage --cron "0 7 * * 1-5" "Triage new reports"'],
    flags: [
      ...AGENT,
      flag('--cron <line>', 'when to run').conflicts('every'),
      flag('--every <time>', 'an interval, such as 30m'),
      flag('--time-zone <name>', 'for --cron, such as Europe/Oslo (default: UTC)'),
      flag('--session <id>', 'keep one conversation across runs'),
      TASK_QUEUE,
    ],
    load: async () => (await import('../commands/schedule.js')).create,
  },
  {
    usage: 'list',
    summary: 'List schedules',
    flags: [JSON_OUTPUT],
    load: async () => (await import('../commands/schedule.js')).list,
  },
  {
    usage: 'pause <id>',
    summary: 'Stop a schedule from firing',
    load: async () => (await import('../commands/schedule.js')).pause,
  },
  {
    usage: 'resume <id>',
    summary: 'Let it fire again',
    load: async () => (await import('../commands/schedule.js')).unpause,
  },
  {
    usage: 'delete <id>',
    summary: 'Delete a schedule, but not its sessions',
    load: async () => (await import('../commands/schedule.js')).remove,
  },
];

export const WORK: Definition[] = [
  {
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
    load: async () => (await import('../commands/run.js')).run,
  },
  {
    usage: 'resume [id]',
    summary: 'Carry on after a crash, or print a finished result',
    examples: ['resume', 'resume --detach 3f9a'],
    flags: [CONFIG, ...OUTPUT, DETACH, HAND_OVER],
    load: async () => (await import('../commands/resume.js')).resume,
  },
  {
    usage: 'chat',
    summary: 'Hold a conversation',
    examples: ['chat', 'chat --continue', 'chat --session 3f9a1c20b7de'],
    flags: [
      ...AGENT,
      flag('--session <id>', 'name the session, or go on with one'),
      flag('-c, --continue', "go on with this folder's latest conversation").conflicts(['session', 'freshWorkspace']),
      HAND_OVER,
    ],
    load: async () => (await import('../commands/chat.js')).chat,
  },
  {
    usage: 'generate [prompt]',
    summary: 'Generate text or JSON, with no tools or history',
    examples: ['generate --schema person.json "Invent a person"'],
    flags: [...MODEL, ...OUTPUT, flag('--session <id>', 'name the session'), SCHEMA, HAND_OVER],
    load: async () => (await import('../commands/run.js')).generate,
  },
  {
    usage: 'demo',
    summary: 'See a session survive a crash. Needs no API key',
    examples: ['demo', 'demo --web'],
    flags: [flag('--web', 'show the web console instead')],
    load: async () => (await import('../commands/demo/index.js')).demo,
  },
  { usage: 'schedule', summary: 'Run a prompt on a timetable', examples: ['schedule list'], subcommands: SCHEDULE },
  {
    usage: 'detached-worker <id>',
    summary: 'Serve one session for --detach',
    hidden: true,
    load: async () => (await import('../commands/detached-worker.js')).detachedWorker,
  },
];
