/** The commands and their help. Each loads its code only when it runs, which keeps `--help` quick. */
import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import {
  count,
  duration,
  repeated,
  withConfig,
  withModel,
  withOutput,
  withPermissions,
  withWorkspace,
} from './flags.js';

const EXAMPLES = `
Examples:
  $ perdure demo
  $ perdure run --allow "Bash(npm test *)" "Fix the failing tests"
  $ git diff | perdure generate --model claude-opus-5-5
  $ perdure resume 3f9a1c20b7de

Exit codes: 0 answered, 1 StopFailure, no service or lost output, 2 bad usage or config,
130 interrupted, 141 the reader closed the pipe.`;

const HAND_OVER = 'hand the session to the running workers of this queue';
const QUEUE = 'the task queue (default: perdure)';

export function createProgram(): Command {
  const program = new Command('perdure')
    .description('Tool-using Claude agents that finish their work. Each session is a Temporal workflow.')
    .version(createRequire(import.meta.url)('../../package.json').version)
    .exitOverride()
    .showHelpAfterError('Add --help to see the usage.')
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .addHelpText('after', EXAMPLES);
  addWorking(program.commandsGroup('Work:'));
  addSteering(program.commandsGroup('Steer a session:'));
  addRecords(program.commandsGroup('Look and tidy:'));
  addService(program.commandsGroup('Set up and serve:'));
  program.helpCommand(true);
  return program;
}

function addWorking(program: Command): void {
  withOutput(
    withWorkspace(
      define(
        program,
        'run [prompt]',
        'Run a task to its end',
        'run "Fix the failing tests"',
        'run --session nightly < task.md',
        'run "Explain this" < build.log',
      ),
    ),
  )
    .option('--session <id>', 'name the session, or go on with a finished one')
    .option('--attach <file>', 'send a file with the prompt (repeatable)', repeated)
    .option('--schema <file>', 'a JSON Schema that the answer must satisfy')
    .option('--task-queue <name>', HAND_OVER)
    .action(lazily(() => import('./commands/run.js'), 'run'));
  withOutput(
    withConfig(
      define(program, 'resume <id>', 'Carry on after a crash, or print a finished result', 'resume 3f9a1c20b7de'),
    ),
  )
    .option('--task-queue <name>', HAND_OVER)
    .action(lazily(() => import('./commands/resume.js'), 'resume'));
  withWorkspace(define(program, 'chat', 'Hold a conversation', 'chat', 'chat --session 3f9a1c20b7de'))
    .option('--session <id>', 'name the session, or go on with one')
    .option('--task-queue <name>', HAND_OVER)
    .action(lazily(() => import('./commands/chat.js'), 'chat'));
  withOutput(
    withModel(
      define(
        program,
        'generate [prompt]',
        'Generate text or JSON, with no tools or history',
        'generate --schema person.json "Invent a person"',
      ),
    ),
  )
    .option('--session <id>', 'name the session')
    .option('--schema <file>', 'a JSON Schema that the answer must satisfy')
    .option('--task-queue <name>', HAND_OVER)
    .action(lazily(() => import('./commands/run.js'), 'generate'));
  define(program, 'demo', 'See a session survive a crash. Needs no API key', 'demo').action(
    lazily(() => import('./commands/demo.js'), 'demo'),
  );

  const load = (): Promise<typeof import('./commands/schedule.js')> => import('./commands/schedule.js');
  const schedule = define(program, 'schedule', 'Run a prompt on a timetable', 'schedule list');
  withWorkspace(
    define(
      schedule,
      'create <id> [prompt]',
      'Create a schedule',
      'schedule create triage --cron "0 7 * * 1-5" "Triage new reports"',
    ),
  )
    .addOption(new Option('--cron <line>', 'when to run').conflicts('every'))
    .option('--every <time>', 'an interval, such as 30m')
    .option('--time-zone <name>', 'for --cron, such as Europe/Oslo (default: UTC)')
    .option('--session <id>', 'keep one conversation across runs')
    .option('--task-queue <name>', QUEUE)
    .action(lazily(load, 'create'));
  define(schedule, 'list', 'List schedules').option('--json', 'print JSON').action(lazily(load, 'list'));
  define(schedule, 'pause <id>', 'Stop a schedule from firing').action(lazily(load, 'pause'));
  define(schedule, 'resume <id>', 'Let it fire again').action(lazily(load, 'unpause'));
  define(schedule, 'delete <id>', 'Delete a schedule, but not its sessions').action(lazily(load, 'remove'));
}

function addSteering(program: Command): void {
  const load = (): Promise<typeof import('./commands/steer.js')> => import('./commands/steer.js');
  withOutput(
    withWorkspace(
      define(
        program,
        'send <id> [text]',
        'Send a message, starting the session if need be',
        'send nightly "Skip the slow tests"',
        'send nightly /compact',
      ),
    ),
  )
    .option('--queue', 'wait for the next turn instead of steering this one')
    .option('--no-wait', 'return once the message is accepted')
    .option('--message-id <id>', 'makes it safe to repeat the command')
    .option('--attach <file>', 'send a file with the message (repeatable)', repeated)
    .option('--task-queue <name>', `where a session that is not running starts (default: perdure)`)
    .action(lazily(() => import('./commands/send.js'), 'send'));
  withOutput(withConfig(define(program, 'watch <id>', 'Follow a session live', 'watch nightly')))
    .option('--cursor <cursor>', 'begin after this event of an earlier stream-json')
    .action(lazily(load, 'watch'));
  withConfig(define(program, 'approve <id> [approval]', 'Allow a call that waits', 'approve nightly --always'))
    .option('--always', 'allow such calls for the rest of the session')
    .action(lazily(load, 'approve'));
  withConfig(define(program, 'deny <id> [approval]', 'Refuse a call that waits', 'deny nightly --reason "Use staging"'))
    .option('--reason <text>', 'told to the model')
    .action(lazily(load, 'deny'));
  withConfig(define(program, 'interrupt <id>', 'Stop the present turn', 'interrupt nightly')).action(
    lazily(load, 'interrupt'),
  );
}

function addRecords(program: Command): void {
  const load = (): Promise<typeof import('./commands/records.js')> => import('./commands/records.js');
  const removal = (): Promise<typeof import('./commands/remove.js')> => import('./commands/remove.js');
  withConfig(define(program, 'list', 'List sessions, newest first', 'list --json'))
    .option('--all', 'include subagents')
    .option('--json', 'print JSON')
    .action(lazily(load, 'list'));
  withConfig(define(program, 'show <id>', 'Print a transcript, with recoveries and cost', 'show nightly'))
    .option('--json', 'print JSON')
    .action(lazily(load, 'show'));
  withConfig(
    define(program, 'data <id> <data_ref>', 'Print a stored result whole', 'data nightly data_5f0c… > rows.csv'),
  ).action(lazily(load, 'data'));
  withConfig(define(program, 'fork <id>', 'Start a new session from an earlier step', 'fork nightly --step 12'))
    .option('--step <n>', 'the last step to keep (default: the latest)', count)
    .option('--session <id>', 'name the new session')
    .action(lazily(load, 'fork'));
  withConfig(define(program, 'delete <id>', 'Delete a session and its subagents', 'delete nightly'))
    .option('--force', 'end it first, if it is running')
    .action(lazily(removal, 'remove'));
  withConfig(define(program, 'prune', 'Delete old sessions', 'prune --older-than 90d --dry-run'))
    .addOption(
      new Option('--older-than <time>', 'since the last update').argParser(duration).default(duration('30d'), '30d'),
    )
    .option('--dry-run', 'only say what would go')
    .action(lazily(removal, 'pruneOld'));
}

function addService(program: Command): void {
  const load = (): Promise<typeof import('./commands/settings.js')> => import('./commands/settings.js');
  withPermissions(withModel(define(program, 'worker', 'Serve sessions until stopped', 'worker --root ~/projects')))
    .option('--task-queue <name>', QUEUE)
    .option('--root <dir>', 'a folder in which workspaces may lie (repeatable; default: the current one)', repeated)
    .option('--http <address>', 'host:port for /healthz, /readyz and /metrics')
    .action(lazily(() => import('./commands/worker.js'), 'worker'));
  define(program, 'down', 'Stop the embedded Temporal server. Sessions are kept', 'down').action(
    lazily(() => import('./commands/down.js'), 'down'),
  );
  withConfig(define(program, 'doctor', 'Check the set-up', 'doctor')).action(
    lazily(() => import('./commands/doctor.js'), 'doctor'),
  );
  define(program, 'init', 'Write a starter perdure.json', 'init').action(lazily(load, 'init'));
  withConfig(define(program, 'config', 'Print the settings in force, without secrets', 'config --json'))
    .option('--json', 'print JSON')
    .action(lazily(load, 'config'));
  define(program, 'trust', "Let this folder's config and hooks take effect", 'trust')
    .option('--workspace <dir>', 'the folder whose hooks to trust (default: the current one)')
    .action(lazily(load, 'trust'));

  const hooks = define(program, 'hooks', 'List hooks, or switch them on and off', 'hooks disable lint');
  withConfig(define(hooks, 'list', 'List hooks'))
    .option('--json', 'print JSON')
    .action(lazily(load, 'hooks'));
  withConfig(define(hooks, 'enable <name>', 'Switch a hook on, or "all"')).action(lazily(load, 'enable'));
  withConfig(define(hooks, 'disable <name>', 'Switch a hook off, or "all"')).action(lazily(load, 'disable'));
}

function define(parent: Command, usage: string, description: string, ...examples: string[]): Command {
  const text = examples.map((example) => `\n  $ perdure ${example}`).join('');
  return parent
    .command(usage)
    .description(description)
    .addHelpText('after', text && `\nExamples:${text}`);
}

/** A command gets its arguments and then its flags, and may return an exit code. */
function lazily<Name extends string>(
  load: () => Promise<Record<Name, (...args: never[]) => Promise<unknown>>>,
  name: Name,
): (...args: unknown[]) => Promise<void> {
  return async (...args) => {
    const code = await (await load())[name](...(args as never[]));
    if (typeof code === 'number') process.exitCode = code;
  };
}
