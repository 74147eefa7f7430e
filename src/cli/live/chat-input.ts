/** Where the messages of `chat` come from, a keyboard or a pipe, and what is done with each. */
import type { SessionInput } from '../../contract/input.js';
import { messageOf } from '../../policy/text.js';
import type { Service } from '../../service/index.js';
import { linesOf } from '../input/standard-input.js';
import { History } from '../terminal/editor/history.js';
import { Editor, type Screen } from '../terminal/index.js';
import { hangup } from '../terminal/output.js';
import { dim, printable, yellow } from '../terminal/style.js';
import type { Conversation } from './conversation.js';
import { costReport, diffReport, helpReport, statusReport, undoReport } from './reports.js';
import { meaningOf, OWN_WORDS, type Report, type SlashWord } from './slash-words.js';

const GREETING = '/help lists the commands. Alt-Enter adds a line. Ctrl-D leaves.';

export class ChatInput {
  #projectWords: SlashWord[] = [];
  #leave = (): void => {};

  constructor(
    private readonly screen: Screen,
    private readonly conversation: Conversation,
    private readonly session: { service: Service; sessionId: string; input: SessionInput },
  ) {}

  /** Resolves when the person leaves, or the input ends. */
  read(): Promise<void> {
    return this.screen.canAsk ? this.#readKeyboard() : this.#readPipe();
  }

  async #readKeyboard(): Promise<void> {
    const { home, secrets } = this.session.service.loaded;
    const history = new History(home, secrets);
    const [earlier] = await Promise.all([history.read(), this.#findProjectWords()]);
    let handled: Promise<unknown> = Promise.resolve();
    const submit = (text: string): void => {
      // The next draft waits for this one to be handed over, but not for its turn.
      handled = handled.then(() => Promise.all([history.add(text), this.#handle(text.trimEnd())]));
    };
    const words = (): string[] => [...OWN_WORDS, ...this.#projectWords].map(({ name }) => `/${name}`);
    await new Promise<void>((leave) => {
      this.#leave = leave;
      this.conversation.onQuit = leave;
      if (hangup.aborted) leave();
      hangup.addEventListener('abort', () => leave());
      this.screen.say(dim(GREETING));
      this.screen.edit('message', new Editor({ label: '> ', history: earlier, words, submit, end: leave }));
    });
    this.screen.edit('message', undefined);
    await handled;
  }

  /** Each line is a turn of its own. */
  async #readPipe(): Promise<void> {
    let left = false;
    this.#leave = () => {
      left = true;
    };
    for await (const line of linesOf(process.stdin)) {
      if (line.trim() !== '') await (await this.#handle(line.trim())).turn;
      if (left) return;
    }
  }

  /** `turn` is there if the text was sent, and resolves when its turn has ended. */
  async #handle(text: string): Promise<{ turn?: Promise<void> }> {
    // The agent or the person may have written a command since the last look.
    if (text.trimStart().startsWith('/')) await this.#findProjectWords();
    const meaning = meaningOf(text, this.#projectWords);
    if (meaning.kind === 'send') return { turn: this.conversation.say(meaning.text) };
    if (meaning.kind === 'refuse') this.conversation.refuse(meaning.reason);
    else if (meaning.kind === 'exit') this.#leave();
    else this.screen.write(await this.#report(meaning.kind).catch(warning));
    return {};
  }

  async #report(kind: Report): Promise<string[]> {
    const { service, sessionId, input } = this.session;
    const { width } = this.screen;
    if (kind === 'help') return helpReport(this.#projectWords, width);
    if (kind === 'diff') return diffReport(service, sessionId);
    if (kind === 'undo') return undoReport(service, sessionId);
    return kind === 'cost' ? costReport(service, sessionId, width) : statusReport(service, sessionId, input, width);
  }

  async #findProjectWords(): Promise<void> {
    const { service, sessionId, input } = this.session;
    try {
      const workspace = input.workspace ?? (await service.record(sessionId))?.workspace;
      if (workspace !== undefined) this.#projectWords = await service.slashCommands(workspace);
    } catch (error) {
      this.screen.write(warning(error));
    }
  }
}

function warning(error: unknown): string[] {
  return [`${yellow('Warning:')} ${printable(messageOf(error))}`];
}
