/** The commands that configure Perdure, check it and serve sessions. */
import { CONFIG, flag, JSON_OUTPUT, MODEL, PERMISSIONS, repeatable, TASK_QUEUE } from '../flags.js';
import type { Definition } from './define.js';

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
    flags: [
      ...MODEL,
      ...PERMISSIONS,
      TASK_QUEUE,
      repeatable('--root <dir>', 'a folder in which workspaces may lie, in place of the current one'),
      flag('--http <address>', 'host:port for /healthz, /readyz and /metrics'),
    ],
    load: async () => (await import('../commands/worker.js')).worker,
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
    summary: "Let this folder's config and hooks take effect",
    examples: ['trust'],
    flags: [flag('--workspace <dir>', 'the folder whose hooks to trust (default: the current one)')],
    load: async () => (await import('../commands/settings.js')).trust,
  },
  {
    usage: 'hooks',
    summary: 'List hooks, or switch them on and off',
    examples: ['hooks disable lint'],
    subcommands: HOOKS,
  },
];
