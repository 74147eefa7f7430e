/** Printing how a turn ended. Standard output gets the answer, or JSON, and nothing else. */
import type { FailureCode, TurnEnd } from '../../contract/result.js';
import { costText, sourceLabel } from '../../policy/labels.js';
import { promptTokens } from '../../policy/spend.js';
import { grouped, oneLine } from '../../policy/text.js';
import { EXIT } from '../exit.js';
import type { OutputFlags } from '../flags.js';
import { changesLine } from './changes.js';
import { drawMarkdown } from './draw/markdown.js';
import type { Screen } from './screen.js';
import { dim, isInteractive, plural, printable, printableJson, quoted, red, yellow } from './style.js';
import { columnsOf } from './width.js';

const ADVICE: Partial<Record<FailureCode, string>> = {
  authentication_failed: 'Check ANTHROPIC_API_KEY and ANTHROPIC_BASE_URL.',
  model_not_found: 'Check the model id. `perdure doctor` shows those in use.',
  max_output_tokens: 'Ask for less at a time, or unpin the output limit. `perdure show` has the cut text.',
  budget_exceeded: 'Add --budget with a higher limit.',
  stuck: 'The agent kept repeating the same calls. `perdure show` has them. Tell it what to try instead.',
};

/** Returns the exit code. */
export function printOutcome(
  screen: Screen,
  sessionId: string,
  end: TurnEnd,
  { outputFormat = 'text' }: OutputFlags,
): number {
  if (outputFormat !== 'text') {
    const { failure, ...rest } = { failure: undefined, ...end };
    screen.write(printableJson({ type: 'result', sessionId, ...rest, ...failure }), process.stdout);
  } else if (end.outcome === 'answered') {
    screen.paragraph();
    screen.write(end.output === undefined ? answerText(end.text) : printableJson(end.output, 2), process.stdout);
    for (const line of sourceLines(end)) screen.write(printable(line));
  }

  if (end.outcome === 'failed') {
    const { error, error_details } = end.failure;
    screen.say(`${red(`StopFailure (${error}):`)} ${printable(error_details)}`);
    if (ADVICE[error]) screen.say(ADVICE[error]);
  }
  if (end.outcome === 'interrupted') screen.say(yellow(printable(['Interrupted.', ...(end.warnings ?? [])].join(' '))));
  screen.write(runningLines(sessionId, end));
  if (end.steps > 0 || end.costUsd > 0 || end.usage.unpricedRequests) screen.say(dim(printable(spendLine(end))));
  if (end.changes) screen.write(changesLine(end.changes));
  return { answered: EXIT.ok, failed: EXIT.failed, interrupted: EXIT.interrupted }[end.outcome];
}

/** Only a terminal gets the Markdown rendered. */
function answerText(text: string): string {
  const { stdout } = process;
  if (!isInteractive(stdout)) return printable(text).replace(/\n$/, '');
  return drawMarkdown(text, columnsOf(stdout), stdout).join('\n');
}

export function runningLines(sessionId: string, { runningCommands = [] }: Pick<TurnEnd, 'runningCommands'>): string[] {
  if (runningCommands.length === 0) return [];
  return [
    yellow(`${plural(runningCommands.length, 'command')} still running:`),
    ...runningCommands.map(({ subject }) => printable(`  ${oneLine(subject, 76)}`)),
    printable(`To stop ${runningCommands.length === 1 ? 'it' : 'them'}: perdure kill ${quoted(sessionId)}`),
  ];
}

export function sourceLines({ sources = [] }: TurnEnd): string[] {
  if (sources.length === 0) return [];
  return ['Sources:', ...sources.map((source, index) => `  ${index + 1}. ${oneLine(sourceLabel(source), 2500)}`)];
}

export function spendLine({ model, steps, usage, costUsd }: TurnEnd): string {
  const tokens = `${grouped(promptTokens(usage))} tokens in, ${grouped(usage.outputTokens)} out`;
  // A session that could not open has no model.
  return [model, plural(steps, 'step'), tokens, costText({ usage, costUsd })].filter(Boolean).join(' · ');
}

export function goOnHint(sessionId: string): string {
  return dim(printable(`To go on: perdure run --session ${quoted(sessionId)} "…"`));
}
