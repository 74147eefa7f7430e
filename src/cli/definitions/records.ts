/** The commands that read and tidy what is stored. */
import { LISTED_STATES } from '../../contract/listed-states.js';
import { CONFIG, count, duration, flag, JSON_OUTPUT, someOf, stepNumber } from '../flags.js';
import type { Definition } from './define.js';

const REMOVE_WORKSPACE = flag('--remove-workspace', 'also remove a workspace that Perdure made, with its files');

export const RECORDS: Definition[] = [
  {
    usage: 'list',
    summary: 'List sessions, newest first',
    examples: ['list --needs-person', 'list --state running,waiting --json'],
    flags: [
      CONFIG,
      flag('--state <states>', `only those in these states: ${LISTED_STATES.join(', ')}`).argParser(
        someOf(LISTED_STATES),
      ),
      flag('--needs-person', 'only those that wait for an approval, an answer or a worker'),
      flag('--limit <n>', 'only the newest n (default: 20 on a terminal, else all)').argParser(count),
      flag('--all', 'include subagents and, on a terminal, older sessions'),
      JSON_OUTPUT,
    ],
    load: async () => (await import('../commands/list.js')).list,
  },
  {
    usage: 'show [id]',
    summary: 'Print a transcript, with recoveries and cost',
    examples: ['show', 'show nightly'],
    flags: [CONFIG, JSON_OUTPUT],
    load: async () => (await import('../commands/show.js')).show,
  },
  {
    usage: 'data <id> <data_ref>',
    summary: 'Print a stored result whole',
    examples: ['data nightly data_5f0c… > rows.csv'],
    flags: [CONFIG],
    load: async () => (await import('../commands/data.js')).data,
  },
  {
    usage: 'diff [id]',
    summary: 'Print what a session changed in its files, as a patch',
    examples: ['diff --stat', 'diff nightly --from 4 --to 9 > steps.patch'],
    flags: [
      CONFIG,
      flag('--stat', 'list the files, with counts of lines'),
      flag('--from <step>', 'the first step to include').argParser(stepNumber),
      flag('--to <step>', 'the last step to include').argParser(stepNumber),
    ],
    load: async () => (await import('../commands/diff.js')).diff,
  },
  {
    usage: 'undo [id]',
    summary: "Take back the last turn's changes to files",
    examples: ['undo', 'undo nightly --to 0'],
    flags: [
      CONFIG,
      flag('--to <step>', 'take back all after this step; 0 is everything').argParser(stepNumber),
      flag('--force', 'also restore files that somebody else has changed'),
      flag('--dry-run', 'only say what would change'),
    ],
    load: async () => (await import('../commands/undo.js')).undo,
  },
  {
    usage: 'fork <id>',
    summary: 'Start a new session from an earlier step',
    examples: ['fork nightly --step 12 --files'],
    flags: [
      CONFIG,
      flag('--step <n>', 'the last step to keep (default: the latest)').argParser(count),
      flag('--session <id>', 'name the new session'),
      flag('--files', 'give it a copy of the workspace as it was at that step'),
    ],
    load: async () => (await import('../commands/fork.js')).fork,
  },
  {
    usage: 'delete <id>',
    summary: 'Delete a session and its subagents',
    examples: ['delete nightly'],
    flags: [CONFIG, flag('--force', 'end it first, if it is running'), REMOVE_WORKSPACE],
    load: async () => (await import('../commands/remove.js')).remove,
  },
  {
    usage: 'prune',
    summary: 'Delete old sessions',
    examples: ['prune --older-than 90d --dry-run'],
    flags: [
      CONFIG,
      flag('--older-than <time>', 'since the last update').argParser(duration).default(duration('30d'), '30d'),
      flag('--dry-run', 'only say what would go'),
      REMOVE_WORKSPACE,
    ],
    load: async () => (await import('../commands/remove.js')).pruneOld,
  },
];
