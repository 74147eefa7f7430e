/** Putting a session's approvals to the person at the terminal, or saying how to answer them where there is none. */
import type { SessionEvent } from '../../contract/events.js';
import type { ApprovalAnswer } from '../../contract/input.js';
import type { PendingApproval } from '../../contract/result.js';
import { messageOf } from '../../policy/text.js';
import type { Screen } from './screen.js';
import { dim, printable, quoted, yellow } from './style.js';

const PROMPT = 'Allow? [y]es, [a]lways in this session, [n]o and a reason: ';

interface Asker {
  answer(answer: ApprovalAnswer): Promise<void>;
  /** Called when no question is left. */
  done(): void;
}

export class Approvals {
  #pending: PendingApproval[] = [];
  readonly #seen = new Set<string>();
  /** What the person was typing when the question came. It must not be taken for the answer. */
  #draft = '';

  /** Without an `asker` it only prints the commands. */
  constructor(
    private readonly screen: Screen,
    private readonly session: string,
    private readonly asker?: Asker,
  ) {}

  hear(event: SessionEvent): void {
    if (event.type === 'approval_requested') this.add(event.approval);
    if (event.type === 'approval_answered') this.#settle(({ id }) => id === event.approvalId);
    if (event.type === 'subagent' && event.state !== 'started')
      this.#settle(({ session }) => session === event.session);
    if (event.type === 'turn_end') this.#settle(({ session }) => session === this.session);
  }

  add(approval: PendingApproval): void {
    if (this.#seen.size === this.#seen.add(approval.id).size) return;
    if (this.asker && this.screen.canAsk) {
      if (this.#pending.push(approval) > 1) return;
      this.#draft = this.screen.takeTyped();
      this.#ask(approval);
      return;
    }
    const target = printable(`${quoted(this.session)} ${approval.id}`);
    this.#describe(approval);
    this.screen.write(`  To allow it:  perdure approve ${target}\n  To refuse it: perdure deny ${target}`);
  }

  #describe({ label, reason, input, session }: PendingApproval): void {
    const whose = session === this.session ? '' : ' by a subagent';
    // The label is cut to a line, and the person must see what they allow.
    const details = [
      ...(label.endsWith('…') || !label.startsWith('Bash') || input.includes('\\n') ? [input] : []),
      reason,
    ];
    this.screen.write(`${yellow(`Approval needed${whose}:`)} ${printable(label)}`);
    for (const detail of details) this.screen.write(dim(`  ${printable(detail)}`));
  }

  #ask(approval: PendingApproval): void {
    this.#describe(approval);
    if (approval.rules.length > 0)
      this.screen.write(dim(`  Always would allow: ${printable(approval.rules.join(', '))}`));
    this.screen.ask(PROMPT, (line) => {
      const [, yes, always, no, reason] = /^(?:(y|yes)|(a|always)|(n|no)(?:[\s,:]+(.*))?)$/i.exec(line.trim()) ?? [];
      if (!yes && !always && !no) return;
      this.#settle(({ id }) => id === approval.id);
      this.asker
        ?.answer({ id: approval.id, allow: !no, always: always !== undefined, reason })
        .catch((error) => this.screen.write(`${yellow('Warning:')} ${printable(messageOf(error))}`));
    });
  }

  #settle(isSettled: (approval: PendingApproval) => boolean): void {
    const [asked] = this.#pending;
    this.#pending = this.#pending.filter((approval) => !isSettled(approval));
    const [next] = this.#pending;
    if (next === asked) return;
    this.screen.takeTyped();
    if (next) return void this.#ask(next);
    this.asker?.done();
    this.screen.type(this.#draft);
  }
}
