import type { SessionFlags } from '../flags.js';
import { linesOf } from '../input/standard-input.js';
import { Conversation } from '../live/conversation.js';
import { prepare } from '../runner/index.js';
import { sessionLine } from '../service.js';
import { Screen } from '../terminal/screen.js';
import { dim, printable, quoted } from '../terminal/style.js';

const HELP = `Type while the agent works to steer it. Ctrl-C interrupts the turn; Ctrl-D or /exit leaves.
/model ID  /compact [what to keep]  /new  /reset  /stop  /help`;

export async function chat(flags: SessionFlags): Promise<number> {
  const { sessionId, crew: runner, input } = await prepare(flags, 'take over');
  const screen = new Screen();
  const conversation = new Conversation(screen, sessionId, runner, input);
  screen.write(printable(sessionLine(runner.service, sessionId)));
  const talk = async (): Promise<void> => {
    await conversation.join();
    await (screen.canAsk ? typed(screen, conversation) : piped(conversation));
    await conversation.leave();
  };
  try {
    await Promise.race([talk(), runner.broken, conversation.broken]);
  } finally {
    screen.close();
  }
  if (conversation.hasBegun) screen.write(dim(printable(`To go on: perdure chat --session ${quoted(sessionId)}`)));
  return screen.canAsk ? 0 : conversation.exitCode;
}

function typed(screen: Screen, conversation: Conversation): Promise<void> {
  screen.write(dim(HELP));
  const onLine = (line: string): void => {
    if (/^\/(exit|quit)$/.test(line.trim())) screen.stopAsking();
    else if (line.trim() === '/help') screen.write(dim(HELP));
    else if (line.trim() !== '') void conversation.say(line);
  };
  conversation.onReady = () => screen.ask('> ', onLine);
  return new Promise((leave) => screen.ask('> ', onLine, leave));
}

/** Each line is a turn of its own. */
async function piped(conversation: Conversation): Promise<void> {
  for await (const line of linesOf(process.stdin)) {
    if (/^\/(exit|quit)$/.test(line.trim())) return;
    if (line.trim() !== '') await conversation.say(line.trim());
  }
}
