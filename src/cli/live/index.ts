/**
 * Staying with a session: its progress, its approvals and Ctrl-C, up to its result. Begin with `follow`, which stays for
 * one turn. `conversation.ts` does the same for the many turns of `chat`. Both hand the events to a `Display`, which
 * leaves what waits for a person to `prompts.ts`.
 */

import type { SessionEvent } from '../../contract/events.js';
import { messageOf } from '../../policy/text.js';
import { InputError } from '../../service/errors.js';
import type { Receipt, Service } from '../../service/index.js';
import { EXIT } from '../exit.js';
import type { OutputFlags } from '../flags.js';
import { noWorker } from '../local.js';
import type { Runner } from '../runner/index.js';
import { Screen } from '../terminal/index.js';
import { goOnHint, printOutcome } from '../terminal/outcome.js';
import { carryOnAfterHangup, hangup, whenOutputFails } from '../terminal/output.js';
import { printable, printableJson, quoted, yellow } from '../terminal/style.js';
import { Display } from './display.js';

const WORKER_CHECK_MS = 5000;

export interface Following extends OutputFlags {
  /** Only looks: Ctrl-C leaves at once, and approvals are not asked for. */
  passive?: boolean;
  /** The session was under way before, so approvals may already be waiting. */
  midway?: boolean;
}

/** With a `messageId` it stays for that message's turn, and without one until the workflow closes. Returns the exit code. */
export async function follow(service: Service, receipt: Receipt, options: Following, runner?: Runner): Promise<number> {
  const { sessionId, messageId, cursor } = receipt;
  const { passive, midway, outputFormat, includePartialMessages } = options;
  const screen = new Screen();
  const streamsJson = outputFormat === 'stream-json';
  const display = new Display(screen, service, sessionId, { passive, quiet: streamsJson, own: runner?.own });
  if (runner?.own) carryOnAfterHangup();
  const ctrlC = new CtrlC(screen, service, sessionId);
  if (passive) ctrlC.leaveNext();
  const checks = runner?.own ? undefined : noticeAbsence(screen, service, sessionId);
  if (midway) void display.catchUp();

  const show = (event: SessionEvent): Promise<void> => {
    if (streamsJson && (includePartialMessages || event.type !== 'delta'))
      screen.write(printableJson(event), process.stdout);
    return display.show(event);
  };
  const stay = async (): Promise<number> => {
    let last = cursor;
    for await (const event of service.events(sessionId, { cursor })) {
      await show(event);
      last = event.cursor;
      if (event.type === 'turn_end' && messageId !== undefined && event.messageIds.includes(messageId)) break;
    }
    const end = await service.turnEnd(messageId === undefined ? { sessionId } : receipt).catch(async (error) => {
      // A session that could not open has its StopFailure hooks to deliver.
      if (error instanceof InputError) await runner?.finish();
      throw error;
    });
    display.answerShown();
    screen.close();
    // The turn is over, so its notifications are still delivered.
    whenOutputFails((code) => {
      if (code === EXIT.failed)
        screen.write(printable(`The result is kept. To print it: perdure resume ${quoted(sessionId)}`));
    });
    const code = printOutcome(screen, sessionId, end, options);
    if (code !== EXIT.ok && runner?.own) screen.write(goOnHint(sessionId));
    ctrlC.leaveNext();
    await runner?.finish();
    // Post-turn work and notifications speak after the answer, which stays the last line of standard output.
    const after = new Display(screen, service, sessionId, {});
    for await (const event of runner ? await service.feed(sessionId, { cursor: last }) : []) await after.show(event);
    return code;
  };
  try {
    return await Promise.race([stay(), ...(runner ? [runner.broken] : [])]);
  } finally {
    clearInterval(checks);
    screen.close();
  }
}

/** The first interrupts the turn, and the second leaves. So do SIGTERM and lost output: the session is safe in Temporal. */
export class CtrlC {
  #leaves = false;

  constructor(screen: Screen, service: Service, sessionId: string, whenIdle?: () => boolean) {
    const leave = (code: number): void => {
      screen.close();
      screen.write(printable(`Left the session as it is. To take it up again: perdure resume ${quoted(sessionId)}`));
      process.exit(code);
    };
    // A reader of the output, such as `tee`, goes when the terminal does.
    whenOutputFails((code) => hangup.aborted || leave(code));
    process.on('SIGTERM', () => leave(143));
    process.on('SIGINT', () => {
      if (whenIdle?.()) return;
      if (this.#leaves) leave(EXIT.interrupted);
      this.#leaves = true;
      screen.write(yellow('Interrupting. Press Ctrl-C again to leave.'));
      service.interrupt(sessionId).catch((error) => screen.write(printable(messageOf(error))));
    });
  }

  leaveNext(leaves = true): void {
    this.#leaves = leaves;
  }
}

/** The session outlasts its workers, so this says what it waits for and stays. */
function noticeAbsence(screen: Screen, service: Service, sessionId: string): NodeJS.Timeout {
  let told: string | undefined;
  const check = async (): Promise<void> => {
    const absent = await service.unservedQueue(sessionId);
    if (absent && absent !== told) screen.write(`${yellow('Waiting:')} ${printable(noWorker(absent, sessionId))}`);
    told = absent;
  };
  return setInterval(() => check().catch(() => {}), WORKER_CHECK_MS);
}
