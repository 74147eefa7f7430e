/** What the model, and hooks, are told of a command. */

import { endOf, startOf } from '../../policy/text.js';
import { asTerminalShows } from '../../text/terminal.js';
import type { CommandReport } from '../../workspace/index.js';
import type { ToolOutput, ToolServices } from '../tool.js';

const REDRAWN = "Redrawn lines show their last state. To see all, pipe through tr '\\r' '\\n'.";
/** Characters of output in a hook's `tool_response`: Claude Code's default for reading a command's output back. */
const RESPONSE_LENGTH = 30_000;
/** Characters beyond a cut that are searched for a secret which straddles it. */
const REDACTION_MARGIN = 8192;
/** Characters of output that the model is told unasked. They pass through history. */
const LAST_OUTPUT = 1500;

/** Of a command that ran in the foreground, or never got into the background. */
export function resultOf(report: CommandReport, services: ToolServices): ToolOutput {
  const { outcome, headline, interrupted } = report;
  const { text: output, remarks } = shownOutput(report, services);
  return {
    outcome,
    text: lines([outcome === 'done' ? '' : headline, output, ...remarks]) || '(no output)',
    inlineLimit: services.config.bash.maxOutputLength,
    response: { stdout: excerpt(output, services), stderr: '', interrupted, isImage: false },
  };
}

export function newOutputOf(id: string, report: CommandReport, services: ToolServices): ToolOutput {
  const { text, remarks } = shownOutput(report, services);
  return {
    text: lines([report.headline, text || '(no new output)', ...remarks]),
    inlineLimit: services.config.bash.maxOutputLength,
    effects: report.isOver ? [{ type: 'task_ended', id }] : undefined,
  };
}

/** How a background command ended, with the last of its output. */
export function endingOf(report: CommandReport, services: ToolServices): string {
  const output = services.redact(shownOutput(report, services).text).trimEnd();
  const rest = output.length > LAST_OUTPUT ? 'The end of its output, of which BashOutput has the rest' : 'Its output';
  return `${report.headline}\n${output === '' ? 'It printed nothing.' : `${rest}:\n${endOf(output, LAST_OUTPUT)}\n`}`;
}

/** The output as a terminal would leave it. */
export function shownOutput(
  { output, remarks }: CommandReport,
  { redact }: ToolServices,
): { text: string; remarks: string[] } {
  // Masking comes first: a secret that was partly written over would no longer be recognised.
  const parts = output.map(({ text, forTerminal }) =>
    forTerminal ? asTerminalShows(redact(text)) : { text, redrawn: false },
  );
  return {
    text: parts.reduce((all, { text }) => all + text, ''),
    remarks: [...(parts.some(({ redrawn }) => redrawn) ? [REDRAWN] : []), ...remarks].map((remark) => `[${remark}]`),
  };
}

/** Concatenation, unlike join, does not copy a large output. */
function lines(parts: string[]): string {
  return parts.reduce((text, part) => (text && part ? `${text}\n${part}` : text || part));
}

function excerpt(output: string, { redact }: ToolServices): string {
  if (output.length <= RESPONSE_LENGTH) return output;
  const half = RESPONSE_LENGTH / 2;
  const head = startOf(redact(startOf(output, half + REDACTION_MARGIN)), half);
  const tail = endOf(redact(endOf(output, half + REDACTION_MARGIN)), half);
  return `${head}\n…\n${tail}`;
}
