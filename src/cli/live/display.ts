/** Folds a session's events into its view, and puts that on the screen. */
import type { EventBody } from '../../contract/events.js';
import type { TurnEnd } from '../../contract/result.js';
import type { Service } from '../../service/index.js';
import { EMPTY_VIEW, eventsBehind, fold, type Item, type View } from '../../view/index.js';
import { lookOf } from '../terminal/draw/calls.js';
import { drawItem, drawLive, logItem, type Screen } from '../terminal/index.js';
import { Prompts } from './prompts.js';
import { textBeforeEdit } from './review.js';

export interface DisplayOptions {
  /** Only looks: it shows the messages, which others send, and asks nothing. */
  passive?: boolean;
  /** Shows only what waits for a person, since the events go to standard output. */
  quiet?: boolean;
  /** The worker is this process's, so the workspace is on this machine. */
  own?: boolean;
}

export class Display {
  #view: View = EMPTY_VIEW;
  /** The answer of the last turn. Printing it is the caller's job, unless the session goes on first. */
  #unshownAnswer = '';
  readonly #prompts: Prompts;

  constructor(
    private readonly screen: Screen,
    private readonly service: Service,
    private readonly sessionId: string,
    private readonly options: DisplayOptions,
  ) {
    this.#prompts = new Prompts(screen, service, sessionId, options);
  }

  async show(event: EventBody): Promise<void> {
    const { view, items } = fold(this.#view, event, this.sessionId);
    this.#view = view;
    if (!this.options.quiet) this.screen.showLive((width) => drawLive(this.#view, width));
    if (event.type === 'user' || event.type === 'request') this.#releaseAnswer();
    for (const item of items) {
      if (item.kind === 'approval' || item.kind === 'question') await this.#prompts.add(item);
      else if (item.kind === 'turn_end') this.#endTurn(item.end);
      else this.#write(item, await this.#textBefore(item));
    }
    this.#prompts.keepOnly(this.#view.prompts);
  }

  /** Shows what a session that was already under way is waiting for. */
  async catchUp(): Promise<void> {
    const status = await this.service.status(this.sessionId).catch(() => undefined);
    for (const event of status ? eventsBehind(status) : []) await this.show(event);
  }

  /** The caller has printed the answer. */
  answerShown(): void {
    this.#unshownAnswer = '';
  }

  /** The caller prints an answer, but not the text of an interrupted reply. */
  #endTurn({ outcome, text }: TurnEnd): void {
    this.#unshownAnswer = text;
    if (outcome !== 'answered') this.#releaseAnswer();
  }

  #releaseAnswer(): void {
    if (this.#unshownAnswer.trim() !== '') this.#write({ kind: 'remark', text: this.#unshownAnswer.trim() });
    this.answerShown();
  }

  /** An event has only the pieces of text that an edit exchanged. The file has the lines in which they stand. */
  async #textBefore(item: Item): Promise<string | undefined> {
    const isEdit = item.kind === 'call_end' && item.outcome === 'done' && lookOf(item.call.tool).file === 'edited';
    if (!isEdit || !this.options.own || !this.screen.interactive) return undefined;
    return textBeforeEdit(this.service, this.sessionId, item.call.input);
  }

  #write(item: Item, existing?: string): void {
    const { screen } = this;
    if (this.options.quiet || (item.kind === 'user' && !this.options.passive)) return;
    if (item.kind === 'remark' || item.kind === 'user') screen.paragraph();
    screen.write(screen.interactive ? drawItem(item, screen.width, existing) : logItem(item));
  }
}
