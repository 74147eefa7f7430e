/** The commands that configure Perdure, check it and serve sessions. */
import { CONFIG, flag, JSON_OUTPUT, MODEL, PERMISSIONS, repeatable, TASK_QUEUE } from '../flags.js';
import type { Definition } from './define.js';

const WORKER = [
  ...MODEL,
  ...PERMISSIONS,
  TASK_QUEUE,
  repeatable('--root <dir>', 'a folder in which workspaces may lie, in place of the current one'),
  flag('--http <address>', 'host:port for /healthz, /readyz and /metrics'),
];

/** Without a worker these would do nothing. */
const WORKER_ONLY = WORKER.filter((option) => option !== CONFIG && option !== TASK_QUEUE);

const HOOKS: Definition[] = [
  {
    usage: 'list',
    summary: 'List hooks',
    flags: [CONFIG, JSON_OUTPUT],
    load: async () => (await import('../commands/settings.js')).hooks,
  },
  {
    usage: 'enable <name>',
    summary: 'Switch a hook on, or "all"',
    flags: [CONFIG],
    load: async () => (await import('../commands/settings.js')).enable,
  },
  {
    usage: 'disable <name>',
    summary: 'Switch a hook off, or "all"',
    flags: [CONFIG],
    load: async () => (await import('../commands/settings.js')).disable,
  },
];

export const SET_UP: Definition[] = [
  {
    usage: 'worker',
    summary: 'Serve sessions until stopped',
    examples: ['worker --root ~/projects'],
    flags: WORKER,
    load: async () => (await import('../commands/worker.js')).worker,
  },
  {
    usage: 'serve',
    summary: 'Run the HTTP API, the web console and a worker',
    examples: ['serve', 'serve --listen 0.0.0.0:8710 --no-worker'],
    flags: [
      flag('--listen <address>', 'host:port for the API and the console (default: 127.0.0.1:8710)'),
      flag('--no-worker', 'leave the sessions to other workers').conflicts(
        WORKER_ONLY.map((option) => option.attributeName()),
      ),
      ...WORKER,
    ],
    load: async () => (await import('../commands/serve.js')).serve,
  },
  {
    usage: 'down',
    summary: 'Stop the embedded Temporal server. Sessions are kept',
    examples: ['down'],
    load: async () => (await import('../commands/down.js')).down,
  },
  {
    usage: 'doctor',
    summary: 'Check the set-up',
    examples: ['doctor'],
    flags: [CONFIG],
    load: async () => (await import('../commands/doctor.js')).doctor,
  },
  {
    usage: 'init',
    summary: 'Write a starter perdure.json',
    examples: ['init'],
    load: async () => (await import('../commands/settings.js')).init,
  },
  {
    usage: 'config',
    summary: 'Print the settings in force, without secrets',
    examples: ['config --json'],
    flags: [CONFIG, JSON_OUTPUT],
    load: async () => (await import('../commands/settings.js')).config,
  },
  {
    usage: 'trust',
    summary: "Let this project's settings, hooks and servers take effect",
    examples: ['trust'],
    flags: [flag('--workspace <dir>', 'the folder whose project to trust (default: the current one)')],
    load: async () => (await import('../commands/settings.js')).trust,
  },
  {
    usage: 'hooks',
    summary: 'List hooks, or switch them on and off',
    examples: ['hooks disable lint'],
    subcommands: HOOKS,
  },
];
