/** Putting approvals and questions to the person at the terminal, or saying how to answer them where there is none. */
import type { PendingQuestion } from '../../contract/waiting.js';
import { messageOf } from '../../policy/text.js';
import type { Service } from '../../service/index.js';
import type { Prompt } from '../../view/index.js';
import { localSender } from '../local.js';
import { drawApproval, drawQuestion, drawRemark, type Review } from '../terminal/draw/prompts.js';
import { Editor, type Screen } from '../terminal/index.js';
import { printable, quoted, yellow } from '../terminal/style.js';
import { reviewOf } from './review.js';

const DECISION = /^(?:(?<yes>y|yes)|(?<always>a|always)|(?<no>n|no)(?:[\s,:]+(?<reason>.*))?|(?<view>v|view))$/is;
/** The rows around an approval's call: its title, its reason, and the place to answer. */
const FRAME_ROWS = 9;

interface Waiting {
  prompt: Prompt;
  /** Resolves when the session has taken the person's answer, and never if the prompt is settled elsewhere. */
  ask(): Promise<void>;
}

export class Prompts {
  /** The first is being asked. */
  #waiting: Waiting[] = [];

  constructor(
    private readonly screen: Screen,
    private readonly service: Service,
    private readonly sessionId: string,
    private readonly options: { passive?: boolean; own?: boolean },
  ) {}

  async add(prompt: Prompt): Promise<void> {
    const asks = this.screen.canAsk && !this.options.passive;
    let ask: Waiting['ask'];
    if (prompt.kind === 'question') {
      if (!asks) return this.#printQuestion(prompt);
      ask = () => this.#askQuestions(prompt);
    } else {
      // What a file holds now is for the person's eyes, and not for a log.
      const review = await reviewOf(this.service, this.sessionId, prompt, asks && this.options.own === true);
      if (!asks) return this.#printApproval(review);
      ask = () => this.#askApproval(review);
    }
    this.#change([...this.#waiting, { prompt, ask }]);
  }

  /** Drops those that were answered, here or elsewhere, or that wait no longer. */
  keepOnly(pending: Prompt[]): void {
    this.#change(this.#waiting.filter(({ prompt }) => pending.includes(prompt)));
  }

  #change(waiting: Waiting[]): void {
    const [asked] = this.#waiting;
    this.#waiting = waiting;
    const [next] = waiting;
    if (next === asked) return;
    if (next) void this.#ask(next);
    else this.screen.edit('answer', undefined);
  }

  /** An answer that does not arrive is asked for again, or else the session would wait with nothing on the screen. */
  async #ask(waiting: Waiting): Promise<void> {
    while (this.#waiting[0] === waiting) {
      try {
        await waiting.ask();
        this.#change(this.#waiting.filter((other) => other !== waiting));
      } catch (error) {
        this.screen.say(`${yellow('Warning:')} ${printable(messageOf(error))}`);
      }
    }
  }

  async #askApproval(review: Review): Promise<void> {
    const { screen } = this;
    const { id, rules } = review.approval;
    const { rows, abridged } = drawApproval(review, screen.width, Math.max(8, screen.height - FRAME_ROWS));
    screen.paragraph();
    screen.write(rows);
    if (rules.length > 0) screen.write(drawRemark(`Always would allow: ${rules.join(', ')}`, screen.width));
    const hint = `[y]es, [a]lways in this session, [n]o and a reason${abridged ? ', [v]iew all' : ''}`;
    for (;;) {
      const { yes, always, no, reason, view } = DECISION.exec(await this.#read('Allow? ', hint))?.groups ?? {};
      if (view) screen.write(drawApproval(review, screen.width).rows);
      else if (!yes && !always && !no) screen.say('Answer y, a or n.');
      else
        return this.service.approve(this.sessionId, {
          id,
          allow: !no,
          always: Boolean(always),
          reason,
          sender: localSender(),
        });
    }
  }

  async #askQuestions({ id, session, questions }: PendingQuestion): Promise<void> {
    const answers: string[] = [];
    for (const question of questions) {
      this.screen.paragraph();
      this.screen.write(drawQuestion(question, session !== this.sessionId, this.screen.width));
      const choice = question.multiSelect ? 'Numbers with commas between them' : 'A number';
      answers.push(await this.#read('Answer: ', question.options.length > 0 ? `${choice}, or your own words` : ''));
    }
    await this.service.answer(this.sessionId, { id, answers, sender: localSender() });
  }

  #read(label: string, hint: string): Promise<string> {
    return new Promise((resolve) => {
      const submit = (text: string): void => {
        this.screen.edit('answer', undefined);
        resolve(text.trim());
      };
      this.screen.edit('answer', new Editor({ label, hint, submit }));
    });
  }

  #printApproval(review: Review): void {
    const target = printable(`${quoted(this.sessionId)} ${review.approval.id}`);
    this.screen.write([
      ...drawApproval(review, this.screen.width).rows,
      `  To allow it:  perdure approve ${target}`,
      `  To refuse it: perdure deny ${target}`,
    ]);
  }

  #printQuestion({ session, questions }: PendingQuestion): void {
    const replies = questions.map(() => 'TEXT').join(' ');
    this.screen.write([
      ...questions.flatMap((question) => drawQuestion(question, session !== this.sessionId, this.screen.width)),
      printable(`  To answer: perdure answer ${quoted(this.sessionId)} ${replies}`),
    ]);
  }
}
