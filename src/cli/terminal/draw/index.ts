/**
 * A session's view (`src/view`) as printable rows. Begin with `drawItem`, for the rows that stay, and `drawLive`,
 * for those that are drawn again and again. `logItem` is for a standard error that is not a terminal.
 */

import type { Todo } from '../../../contract/waiting.js';
import { costText } from '../../../policy/labels.js';
import { grouped, oneLine } from '../../../policy/text.js';
import type { Item, View } from '../../../view/index.js';
import { bold, cyan, dim, green, printable, red, yellow } from '../style.js';
import { hang, truncate, wrapWords } from '../width.js';
import { drawEndedCall, drawRunningCall } from './calls.js';
import { drawMarkdown } from './markdown.js';

const LIVE_ROWS = 12;

/** A call is drawn once, when it has ended, so that parallel calls do not mix their output. `existing` is as in `changeOf`. */
export function drawItem(item: Item, width: number, existing?: string): string[] {
  if (item.kind === 'remark') return drawMarkdown(item.text, width);
  if (item.kind === 'call_end') return drawEndedCall(item, width, existing);
  if (item.kind === 'plan') return drawPlan(item.todos, width);
  if (item.kind === 'call_start' || item.kind === 'output') return [];
  return logItem(item).flatMap((line) => wrapWords(line, width));
}

/** A log cannot be redrawn and has no width, so it gets each thing whole, as it happens. */
export function logItem(item: Item): string[] {
  switch (item.kind) {
    case 'user':
      return [cyan(printable(`${item.sender ?? ''}> ${item.text}`))];
    case 'remark':
      return [printable(item.text)];
    case 'call_start':
      return [`● ${printable(item.call.label)}`];
    case 'output':
      return item.lines.map((line) => `  │ ${printable(line)}`);
    case 'call_end':
      if (item.outcome !== 'done') return [red(`  └ ${item.outcome}: ${printable(item.preview)}`)];
      return item.call.lineCount > 0 ? [] : [`  └ ${printable(oneLine(item.preview, 100))}`];
    case 'plan':
      return drawPlan(item.todos, Infinity);
    case 'waiting':
      return [`${cyan('◷')} Waiting until ${localTime(item.until)}${item.reason ? `: ${printable(item.reason)}` : ''}`];
    case 'notice':
      return [NOTICES[item.topic](printable(item.text))];
    // `printOutcome` and the prompts draw these.
    case 'turn_end':
    case 'approval':
    case 'question':
      return [];
  }
}

export function drawLive({ draft, reply, calls, prompts, plan, meter }: View, width: number): string[] {
  // The person is reading what they are asked, which is just above.
  const running = prompts.length > 0 ? calls.filter(({ reviewed, lineCount }) => !reviewed && lineCount > 0) : calls;
  const text =
    draft?.kind === 'thinking'
      ? wrapWords(printable(draft.text), width).map((row) => dim(row))
      : drawMarkdown(draft?.text ?? reply?.slice(-8000) ?? '', width);
  const rows = [...text.slice(-LIVE_ROWS), ...running.flatMap((call) => drawRunningCall(call, width))];
  if (!meter || prompts.length > 0) return rows;
  const doing = plan.find(({ status }) => status === 'in_progress');
  const share = Math.round((100 * meter.contextTokens) / meter.window);
  const status = [
    ...(doing ? [`▸ ${oneLine(doing.activeForm ?? doing.content, 200)}`] : []),
    `${meter.model} · ${grouped(meter.contextTokens)} tokens, ${share}% of the window · ${costText(meter)}`,
  ];
  return [...rows, ...status.map((line) => dim(truncate(printable(line), width)))];
}

export function drawPlan(todos: Todo[], width: number): string[] {
  const done = todos.filter(({ status }) => status === 'completed').length;
  const rows = todos.flatMap(({ content, status }) => {
    const text = wrapWords(printable(content), width - 4);
    if (status === 'pending') return hang('  ○ ', text);
    const [mark, paint] = status === 'completed' ? [green('✓'), dim] : [cyan('▸'), bold];
    const painted = text.map((row) => paint(row));
    return hang(`  ${mark} `, painted);
  });
  return [`${cyan('●')} Plan: ${done} of ${todos.length} done`, ...rows];
}

const NOTICES = {
  recovery: (text: string) => yellow(`↻ ${text}`),
  warning: (text: string) => `${yellow('Warning:')} ${text}`,
  subagent: (text: string) => `${cyan('◆')} ${text}`,
  aside: (text: string) => dim(text),
};

function localTime(at: number): string {
  const [then, now] = [new Date(at), new Date()];
  const time = then.toTimeString().slice(0, 8);
  return then.toDateString() === now.toDateString() ? time : `${then.toDateString()}, ${time}`;
}
