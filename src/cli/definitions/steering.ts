/** The commands for a session that runs elsewhere. */
import { AGENT, CONFIG, flag, OUTPUT, repeatable } from '../flags.js';
import type { Definition } from './define.js';

export const STEERING: Definition[] = [
  {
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
    load: async () => (await import('../commands/send.js')).send,
  },
  {
    usage: 'watch [id]',
    summary: 'Follow a session live',
    examples: ['watch', 'watch nightly'],
    flags: [CONFIG, ...OUTPUT, flag('--cursor <cursor>', 'begin after this event of an earlier stream-json')],
    load: async () => (await import('../commands/watch.js')).watch,
  },
  {
    usage: 'approve <id> [approval]',
    summary: 'Allow a call that waits',
    examples: ['approve nightly --always'],
    flags: [CONFIG, flag('--always', 'allow such calls for the rest of the session')],
    load: async () => (await import('../commands/approve.js')).approve,
  },
  {
    usage: 'deny <id> [approval]',
    summary: 'Refuse a call that waits',
    examples: ['deny nightly --reason "Use staging"'],
    flags: [CONFIG, flag('--reason <text>', 'told to the model')],
    load: async () => (await import('../commands/approve.js')).deny,
  },
  {
    usage: 'answer <id> [text...]',
    summary: "Answer the agent's question, or see what it asks",
    examples: ['answer nightly', 'answer nightly 2', 'answer nightly Postgres "Only after the backup"'],
    flags: [CONFIG, flag('--call <id>', 'the call to answer, where several wait')],
    load: async () => (await import('../commands/answer.js')).answer,
  },
  {
    usage: 'interrupt <id>',
    summary: 'Stop the present turn',
    examples: ['interrupt nightly'],
    flags: [CONFIG],
    load: async () => (await import('../commands/interrupt.js')).interrupt,
  },
  {
    usage: 'move <id>',
    summary: 'Move a session whose host is gone to another',
    examples: ['move nightly', 'move nightly --workspace /srv/app'],
    flags: [CONFIG, flag('--workspace <dir>', 'where your folder is on the new host (default: the same path)')],
    load: async () => (await import('../commands/move.js')).move,
  },
  {
    usage: 'kill <id> [command-id]',
    summary: "Stop a session's background commands on this machine",
    examples: ['kill nightly'],
    flags: [CONFIG],
    load: async () => (await import('../commands/kill.js')).kill,
  },
];
