/** What the model, and hooks, are told of a command. */
import type { CallOutcome } from '../../contract/events.js';
import { endOf, startOf } from '../../policy/text.js';
import type { ToolOutput, ToolServices } from '../tool.js';
import { has, isOver, type Journal, readJournal } from './journal.js';
import { readPieces } from './output.js';
import { shownOutput } from './shown-output.js';

/** Characters of output in a hook's `tool_response`: Claude Code's default for reading a command's output back. */
const RESPONSE_LENGTH = 30_000;
/** Characters beyond a cut that are searched for a secret which straddles it. */
const REDACTION_MARGIN = 8192;

interface Verdict {
  outcome: CallOutcome;
  headline: string;
}

export async function resultOf(folder: string, journal: Journal, services: ToolServices): Promise<ToolOutput> {
  const { text: output, remarks } = shownOutput(await readPieces(folder), 0, services);
  // An attempt that wakes late must not pass off the deleted output as empty.
  if (has((await readJournal(folder)) ?? {}, 'released')) {
    return { outcome: 'unknown', text: 'An earlier attempt has reported the result of this command.' };
  }
  const { outcome, headline } = verdictOn(journal);
  const text = report(outcome === 'done' ? '' : headline, output, journal, remarks);
  return {
    outcome,
    text: text || '(no output)',
    inlineLimit: services.config.bash.maxOutputLength,
    response: {
      stdout: excerpt(output, services),
      stderr: '',
      interrupted: has(journal, 'stopped', 'timeout', 'withdrawn'),
      isImage: false,
    },
  };
}

export function verdictOn(journal: Journal): Verdict {
  const { exit, timeout } = journal;
  if (!isOver(journal)) return { outcome: 'done', headline: 'Still running.' };
  if (has(journal, 'withdrawn')) return { outcome: 'interrupted', headline: 'Interrupted before the command began.' };
  if (has(journal, 'stopped'))
    return { outcome: 'interrupted', headline: 'The command was stopped before it finished.' };
  if (exit === undefined) {
    return {
      outcome: 'unknown',
      headline:
        'The outcome is unknown: the command is gone and left no exit status, as happens when its machine or ' +
        'container restarts. It may have run in full, in part or not at all, and it was not run again. ' +
        'Check its effects before you repeat it.',
    };
  }
  if (timeout !== undefined) {
    // 124 is what timeout(1) reports. The shell's own code could be 0, if it traps the signal.
    return { outcome: 'error', headline: `Exit code 124\nThe command timed out after ${Number(timeout) / 1000} s.` };
  }
  return { outcome: exit === '0' ? 'done' : 'error', headline: `Exit code ${exit}` };
}

export function report(headline: string, output: string, journal: Journal, onOutput: string[]): string {
  const remarks = [
    ...onOutput,
    has(journal, 'swept') &&
      !has(journal, 'stopped', 'timeout') &&
      '[Processes that outlived the shell were ended. To keep one, use run_in_background, without "&".]',
    has(journal, 'unstored') && '[Some output could not be stored. The disk may be full.]',
    has(journal, 'wiped') && "[Some output is lost: Perdure's record of the command was deleted while it ran.]",
  ].filter((remark) => remark !== false);
  // Concatenation, unlike join, does not copy a large output.
  return [headline, output, ...remarks].reduce((text, part) => (text && part ? `${text}\n${part}` : text || part));
}

function excerpt(output: string, { redact }: ToolServices): string {
  if (output.length <= RESPONSE_LENGTH) return output;
  const half = RESPONSE_LENGTH / 2;
  const head = startOf(redact(startOf(output, half + REDACTION_MARGIN)), half);
  const tail = endOf(redact(endOf(output, half + REDACTION_MARGIN)), half);
  return `${head}\n…\n${tail}`;
}
