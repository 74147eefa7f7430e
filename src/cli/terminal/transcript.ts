/** A stored conversation, for reading. */

import type { CallBlock } from '../../contract/blocks.js';
import type { ListedState } from '../../contract/names.js';
import type { TurnEnd } from '../../contract/result.js';
import type { Entry, ResultItem, SessionRecord } from '../../contract/transcript.js';
import { callsOf, resultText, textOf } from '../../conversation/index.js';
import { joinParts } from '../../conversation/join-parts.js';
import { callLabel, costText, recoveryLabel } from '../../policy/labels.js';
import { clip, grouped } from '../../policy/text.js';
import { lookOf } from './draw/calls.js';
import { drawMarkdown } from './draw/markdown.js';
import { sourceLines, spendLine } from './outcome.js';
import { bold, cyan, dim, isInteractive, type Paint, plural, printable, red, yellow } from './style.js';
import { columnsOf, expandTabs, truncate } from './width.js';

const RESULT_LINES = 8;

/** `state` is the one that `list` shows, which a record alone cannot tell. */
type Heading = Omit<SessionRecord, 'state'> & { state: ListedState };

export function printTranscript({ id, state, workspace, totals, turns }: Heading, entries: Entry[]): void {
  line([`Session ${id}`, state, workspace].filter(Boolean).join(' · '), bold);
  let parts: string[] = [];
  /** Results come in the order of their calls, so each call is held back to stand above its own. */
  const calls: CallBlock[] = [];
  const printCalls = (count = calls.length): void => {
    for (const call of calls.splice(0, count)) line(`● ${callLabel(call)}`);
  };
  for (const entry of entries) {
    printCalls(entry.kind === 'result' ? 1 : undefined);
    if (entry.kind === 'reply') calls.push(...callsOf(entry));
    if (entry.kind === 'reply') parts.push(textOf(entry.content));
    // A reply that came in parts is shown once, whole.
    if (entry.kind === 'reply' ? entry.end === 'cut_text' : entry.kind === 'user' && entry.origin === 'continue')
      continue;
    if (entry.kind === 'reply') line(`\nStep ${entry.step} · ${entry.model}`, dim);
    const endsText = entry.kind === 'reply' || (entry.kind === 'turn_end' && entry.end.outcome === 'interrupted');
    if (endsText && joinParts(parts).trim() !== '') printReply(joinParts(parts).trim());
    if (entry.kind === 'reply' || entry.kind === 'turn_end') parts = [];
    printRest(entry);
  }
  printCalls();
  line(`\nIn all: ${plural(turns, 'turn')} · ${plural(totals.steps, 'step')} · ${costText(totals)}`, bold);
}

function printReply(text: string): void {
  const { stdout } = process;
  if (isInteractive(stdout)) stdout.write(`${drawMarkdown(text, columnsOf(stdout), stdout).join('\n')}\n`);
  else line(text);
}

function printRest(entry: Entry): void {
  switch (entry.kind) {
    case 'user': {
      const text = entry.content.map((block) => (block.type === 'text' ? block.text : `[${block.type}]`)).join('\n');
      line(
        `\n${entry.origin === 'person' ? `${entry.sender ?? ''}>` : `(${entry.origin})`} ${text}`,
        entry.origin === 'person' ? cyan : dim,
      );
      break;
    }
    case 'result': {
      const lines = resultText(entry).trimEnd().split('\n');
      const rest =
        lines.length > RESULT_LINES
          ? [`… ${plural(lines.length - RESULT_LINES, 'more line')} ${entry.dataRef ?? ''}`]
          : [];
      if (entry.answeredBy) line(`  ${verdictOf(entry)} by ${entry.answeredBy}`, dim);
      const shown = [
        ...(entry.outcome === 'done' ? [] : [`(${entry.outcome})`]),
        ...lines.slice(0, RESULT_LINES),
        ...rest,
      ];
      for (const text of shown) line(fitted(`  │ ${clip(text.trimEnd(), 200)}`), entry.outcome === 'done' ? dim : red);
      break;
    }
    case 'start':
      if (entry.parent !== null) line('\nA new conversation began.', dim);
      break;
    case 'fork':
      line(`\nForked from ${entry.session}.`, dim);
      break;
    case 'compaction':
      line(`\nThe context was compacted to ${grouped(entry.tokens)} tokens.`, dim);
      break;
    case 'turn_end':
      printEnd(entry.turn, entry.end);
  }
}

function verdictOf({ tool, outcome }: ResultItem): string {
  if (outcome === 'denied') return 'Denied';
  return lookOf(tool).asks ? 'Answered' : 'Approved';
}

function printEnd(turn: number, end: TurnEnd): void {
  for (const text of sourceLines(end)) line(text);
  line(`\nTurn ${turn} ${end.outcome} · ${spendLine(end)}`, dim);
  for (const recovery of end.recoveries) line(`↻ ${recoveryLabel(recovery)}`, yellow);
  for (const warning of end.warnings ?? []) line(`Warning: ${warning}`, yellow);
  if (end.outcome !== 'failed') return;
  const { error, error_details, last_assistant_message } = end.failure;
  line(`StopFailure (${error}): ${error_details}`, red);
  if (last_assistant_message !== error_details) line(`The cut text:\n${last_assistant_message}`);
}

/** On a terminal, a line of a result takes one row. */
function fitted(text: string): string {
  const { stdout } = process;
  return stdout.isTTY ? truncate(expandTabs(printable(text)), columnsOf(stdout)) : text;
}

function line(text: string, paint: Paint = (plain) => plain): void {
  process.stdout.write(`${paint(printable(text), process.stdout)}\n`);
}
