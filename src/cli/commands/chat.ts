import type { SessionFlags } from '../flags.js';
import { ChatInput } from '../live/chat-input.js';
import { Conversation } from '../live/conversation.js';
import { recap } from '../live/reports.js';
import { sessionLine } from '../local.js';
import { prepare } from '../runner/index.js';
import { Screen } from '../terminal/index.js';
import { dim, printable, quoted } from '../terminal/style.js';

export async function chat(flags: SessionFlags): Promise<number> {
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
}
