/** A session's events as lines on standard error. The answer itself is the caller's to print. */
import type { SessionEvent } from '../../contract/events.js';
import { recoveryLabel } from '../../policy/labels.js';
import { endOf, grouped, oneLine } from '../../policy/text.js';
import type { Screen } from './screen.js';
import { cyan, dim, dollars, printable, red, yellow } from './style.js';

type EventOf<Type extends SessionEvent['type']> = Extract<SessionEvent, { type: Type }>;

const LIVE_ROWS = 12;
const LIVE_CHARACTERS = 4000;
/** Colours and cursor movements, which commands print by habit. */
const CONTROL_SEQUENCE = new RegExp(`${'\x1b'}\\[[0-9;?]*[a-zA-Z]`, 'g');

export class Progress {
  /** A reply that is the answer if the turn ends now, and else a remark on the way. */
  #held = '';
  #live = { text: '', faint: false };
  #status = '';
  /** The unfinished last line of each call that has printed something. */
  readonly #outputs = new Map<string, string>();

  constructor(
    private readonly screen: Screen,
    private readonly options: { echoUser?: boolean } = {},
  ) {}

  show(event: SessionEvent): void {
    if (event.type === 'request' || event.type === 'tool_start' || event.type === 'user') this.#release();
    const line = this.#lineFor(event);
    this.#track(event);
    this.screen.showLive(() => this.#liveLines());
    if (line) this.screen.write(line);
  }

  /** The caller has printed the answer. */
  answerShown(): void {
    this.#held = '';
  }

  #release(): void {
    if (this.#held.trim() !== '') this.screen.write(printable(this.#held.trim()));
    this.#held = '';
  }

  #lineFor(event: SessionEvent): string | undefined {
    switch (event.type) {
      case 'user':
        return this.options.echoUser ? cyan(`> ${printable(event.text)}`) : undefined;
      case 'tool_start':
        return `${cyan('●')} ${printable(event.label)}`;
      case 'tool_output':
        return this.#wholeLines(event);
      case 'tool_end':
        return this.#ending(event);
      case 'retry': {
        const wait = event.delayMs === undefined ? '' : ` Trying again in ${(event.delayMs / 1000).toFixed(1)} s.`;
        return event.reason ? yellow(`↻ ${printable(oneLine(event.reason, 300))}${wait}`) : undefined;
      }
      case 'recovery':
        return yellow(`↻ ${printable(recoveryLabel(event.recovery))}`);
      case 'offloaded':
        return dim(`  ${grouped(event.bytes)} bytes stored as ${event.dataRef}`);
      case 'cleared':
        return dim(`Cleared ${event.calls} old tool results: ${grouped(event.tokens)} tokens`);
      case 'subagent':
        return `${cyan('◆')} Subagent ${event.state}: ${printable(event.label)} ${dim(printable(event.session))}`;
      case 'hook': {
        const message = event.message ? `: ${event.message}` : '';
        const silent = event.state === 'done' || event.state === 'failed' || event.state === 'timed_out';
        // A failure is followed by a warning that says more.
        return silent ? undefined : dim(printable(`${event.event} hook ${event.name} ${event.state}${message}`));
      }
      case 'warning':
        return `${yellow('Warning:')} ${printable(event.message)}`;
      case 'suggestion':
        return dim(`Next, perhaps: ${printable(event.text)}`);
      default:
        return undefined;
    }
  }

  #track(event: SessionEvent): void {
    if (event.type === 'request') {
      const share = Math.round((100 * event.contextTokens) / event.window);
      this.#status = `${event.model} · ${grouped(event.contextTokens)} tokens, ${share}% of the window · ${dollars(event.costUsd)}`;
    }
    if (event.type === 'delta') {
      const faint = event.kind === 'thinking';
      const before = faint === this.#live.faint ? this.#live.text : '';
      this.#live = { text: endOf(before + event.text, LIVE_CHARACTERS), faint };
    }
    if (['request', 'retry', 'message', 'turn_end'].includes(event.type)) this.#live.text = '';
    if (event.type === 'message') this.#held = event.text;
    if (event.type === 'turn_end') this.#status = '';
  }

  #wholeLines({ callId, text }: EventOf<'tool_output'>): string | undefined {
    const lines = ((this.#outputs.get(callId) ?? '') + text).split('\n');
    this.#outputs.set(callId, lines.pop() ?? '');
    return lines.map(outputLine).join('\n');
  }

  #ending({ callId, outcome, preview }: EventOf<'tool_end'>): string {
    const rest = this.#outputs.get(callId);
    this.#outputs.delete(callId);
    const verdict =
      outcome === 'done'
        ? rest === undefined
          ? dim(`  └ ${printable(oneLine(preview, 100))}`)
          : ''
        : red(`  └ ${outcome}: ${printable(preview)}`);
    return [rest && outputLine(rest), verdict].filter(Boolean).join('\n');
  }

  #liveLines(): string[] {
    const row = new RegExp(`.{1,${Math.max(20, (process.stderr.columns || 80) - 1)}}(?:\\s|$)|\\S+\\s?`, 'gu');
    const rows = printable(this.#live.text)
      .split(/\r?\n/)
      .flatMap((line) => line.match(row) ?? [])
      .slice(-LIVE_ROWS);
    const partial = [...this.#outputs.values()].filter(Boolean).map(outputLine);
    return [
      ...(this.#live.faint ? rows.map((text) => dim(text)) : rows),
      ...partial,
      ...(this.#status ? [dim(this.#status)] : []),
    ];
  }
}

/** Of a progress bar's many states, a terminal would show the last. */
function outputLine(line: string): string {
  const last = line.replace(CONTROL_SEQUENCE, '').split('\r').findLast(Boolean) ?? '';
  return dim(`  │ ${printable(last)}`);
}
