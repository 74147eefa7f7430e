/** The session behind `chat`: it sends messages in order, and shows each turn as it goes. */
import { randomUUID } from 'node:crypto';
import type { SessionInput } from '../../contract/input.js';
import { failedToOpen } from '../../contract/result.js';
import { messageOf } from '../../policy/text.js';
import { EXIT } from '../exit.js';
import type { Runner } from '../runner/index.js';
import type { Screen } from '../terminal/index.js';
import { printOutcome } from '../terminal/outcome.js';
import { carryOnAfterHangup } from '../terminal/output.js';
import { dim, printable, red } from '../terminal/style.js';
import { Display } from './display.js';
import { CtrlC } from './index.js';

/** After this long without a message the workflow completes. The next message starts another. */
const IDLE_SECONDS = 3600;

export class Conversation {
  /** Of the last turn. */
  exitCode: number = EXIT.ok;
  hasBegun = false;
  /** Rejects if the session cannot go on. */
  readonly broken: Promise<never>;
  /** Called at a Ctrl-C that finds nothing to interrupt and no draft to clear. */
  onQuit = (): void => {};

  readonly #display: Display;
  readonly #ctrlC: CtrlC;
  /** For each message that has not had its turn yet, what to call when it has. */
  readonly #unanswered = new Map<string, () => void>();
  #midTurn = false;
  #cursor?: string;
  #sending: Promise<void> = Promise.resolve();
  #listening: Promise<void> = Promise.resolve();
  #fail: (error: unknown) => void = () => {};

  constructor(
    private readonly screen: Screen,
    private readonly sessionId: string,
    private readonly runner: Runner,
    private readonly input: SessionInput,
  ) {
    const { service } = runner;
    this.broken = new Promise((_, reject) => {
      this.#fail = reject;
    });
    this.#display = new Display(screen, service, sessionId, { own: runner.own });
    if (runner.own) carryOnAfterHangup();
    this.#ctrlC = new CtrlC(screen, service, sessionId, () => {
      const idle = screen.canAsk && !this.#isBusy;
      if (idle && !screen.clearDraft()) this.onQuit();
      return idle;
    });
  }

  get #isBusy(): boolean {
    return this.#midTurn || this.#unanswered.size > 0;
  }

  /** Takes up a workflow that is already running, if there is one. */
  async join(): Promise<void> {
    const { service } = this.runner;
    this.#cursor = await service.endOfEvents(this.sessionId);
    if (!(await service.runningOn(this.sessionId))) return;
    this.#listen();
    void this.#display.catchUp();
  }

  /** Resolves when the message's turn has ended, or the message was refused. */
  say(text: string): Promise<void> {
    const { service, taskQueue } = this.runner;
    const id = randomUUID();
    // A later workflow must not undo a `/model`.
    const input = { ...(this.hasBegun ? {} : this.input), mode: 'agent' as const, idleTimeout: IDLE_SECONDS };
    this.#sending = this.#sending
      .then(() => service.send(this.sessionId, { id, text }, { input, taskQueue }))
      .then(
        () => this.#listen(),
        (error) => {
          this.refuse(messageOf(error));
          this.#answered(id);
        },
      );
    return new Promise((answered) => this.#unanswered.set(id, answered));
  }

  refuse(reason: string): void {
    this.screen.say(`${red('Not sent:')} ${printable(reason)}`);
    this.exitCode = EXIT.failed;
  }

  /** Lets the present turn finish first. */
  async leave(): Promise<void> {
    await this.#sending;
    if (this.#isBusy && this.screen.canAsk) this.screen.say(dim('Leaving when this turn ends. Ctrl-C interrupts it.'));
    if (this.hasBegun) await this.runner.service.finish(this.sessionId).catch(() => {});
    await this.#listening;
    await this.runner.finish();
  }

  /** Follows the workflow until it closes. Asked again meanwhile, it then follows the next one. */
  #listen(): void {
    this.hasBegun = true;
    this.#listening = this.#listening.then(() => this.#showEvents()).catch(this.#fail);
  }

  async #showEvents(): Promise<void> {
    const { service } = this.runner;
    const { sessionId } = this;
    for await (const event of service.events(sessionId, { cursor: this.#cursor })) {
      await this.#display.show(event);
      if (event.type === 'request') this.#midTurn = true;
      if (event.type === 'turn_end' && !failedToOpen(event.end)) {
        const receipt = { sessionId, messageId: event.messageIds[0], cursor: this.#cursor };
        const end = event.end.truncated ? await service.turnEnd(receipt) : event.end;
        this.#display.answerShown();
        this.exitCode = printOutcome(this.screen, sessionId, end, {});
        this.#midTurn = false;
        this.#ctrlC.leaveNext(false);
        for (const id of event.messageIds) this.#answered(id);
      }
      this.#cursor = event.cursor;
    }
    // Throws if the workflow failed before it could take a turn, as it does at a bad workspace.
    if (this.#unanswered.size > 0) await service.turnEnd({ sessionId });
  }

  #answered(id: string): void {
    this.#unanswered.get(id)?.();
    this.#unanswered.delete(id);
  }
}
