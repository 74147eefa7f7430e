/** One-line descriptions, for the Temporal UI, logs and the terminal alike. */
import type { CallBlock } from '../contract/blocks.js';
import type { Spend } from '../contract/models.js';
import type { Recovery, Source } from '../contract/result.js';
import type { Budget } from '../contract/settings.js';
import { type OutputLimits, rungTokens } from './recovery/output-budget.js';
import { grouped, oneLine } from './text.js';

/** The input field that says most about a call, for Claude Code's tools and those like them. */
const TELLING_FIELDS = [
  'command',
  'file_path',
  'pattern',
  'url',
  'query',
  'description',
  'path',
  'skill',
  'data_ref',
  'reason',
];

export function callLabel({ name, input }: Pick<CallBlock, 'name' | 'input'>): string {
  const candidates = [...TELLING_FIELDS.map((field) => input[field]), ...Object.values(input), tellingItem(input)];
  const subject = candidates.find((value) => typeof value === 'string' && value !== '');
  return oneLine(subject === undefined ? name : `${name}: ${subject}`, 100);
}

/** The first question of an `AskUserQuestion`, or the item of a `TodoWrite` that is under way. */
function tellingItem({ questions, todos }: CallBlock['input']): unknown {
  if (Array.isArray(questions)) return questions[0]?.question;
  return Array.isArray(todos) && todos.find((todo) => todo?.status === 'in_progress')?.content;
}

export function recoveryLabel(recovery: Recovery): string {
  switch (recovery.type) {
    case 'escalate':
      return `Reply cut: escalate ${grouped(recovery.from)} → ${grouped(recovery.to)} tokens`;
    case 'continue':
      return 'Reply cut: ask for the rest';
    case 'split':
      return 'Tool call cut: ask for smaller pieces';
    case 'lower_effort':
      return 'Cut while thinking: retry at low effort';
    case 'nudge':
      return 'Empty reply: ask again';
    case 'reformat':
      return 'Answer off the schema: ask again';
    case 'downgrade':
      return `Downgrade ${recovery.from} → ${recovery.to} (${recovery.reason})`;
    case 'come_back':
      return `Try ${recovery.to} again`;
    case 'learn_limit':
      return `Learn ${recovery.limit === 'window' ? 'a window' : 'an output limit'} of ${grouped(recovery.tokens)} tokens`;
    case 'repair':
      return `The API refused ${recovery.removed.replace('_', ' ')}: go on without`;
    case 'compact':
      return `${recovery.layer === 2 ? 'Summarised' : 'Dropped old history'}: ${grouped(recovery.before)} → ${grouped(recovery.after)} tokens`;
  }
}

export function sourceLabel({ title, url, citedText }: Source): string {
  return [title, url].filter(Boolean).join(' · ') || `"${citedText}"`;
}

/** Characters that show as nothing, or hide or reorder others. The selector that colours an emoji does neither. */
const UNSEEN = /(?![\n\t]|(?<=\p{Extended_Pictographic})\ufe0f)[\p{C}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]/gu;

/** For what is to be approved, where two different commands must not look the same. `name` gets the code in hex. */
export function withUnseenNamed(text: string, name: (hex: string) => string): string {
  return text.replace(UNSEEN, (unseen) => name((unseen.codePointAt(0) ?? 0).toString(16)));
}

/** Makes text inert where Temporal renders Markdown. */
export function asMarkdownText(text: string): string {
  return text.replace(/[\\`*[\]<>~|&#!]|(?<![a-z\d])_|_(?![a-z\d])/gi, '\\$&');
}

/** Temporal takes 200 bytes of summary. */
export function asSummary(text: string): string {
  for (let length = 120; ; length -= 10) {
    const summary = asMarkdownText(oneLine(text, length));
    if (new TextEncoder().encode(summary).length <= 200) return summary;
  }
}

/** `45 s`, `12 min`, `3 h 20 min` or `2 days 5 h`. */
export function durationLabel(ms: number): string {
  const [seconds, minutes] = [Math.round(ms / 1000), Math.round(ms / 60_000)];
  if (seconds < 120) return `${seconds} s`;
  if (minutes < 120) return `${minutes} min`;
  const hours = Math.floor(minutes / 60);
  const label = hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} days ${hours % 24} h`;
  return label.replace(/ 0 \w+$/, '');
}

/** `2026-12-21 09:30:00 UTC`. */
export function timeLabel(time: number): string {
  return `${new Date(time).toISOString().slice(0, 19).replace('T', ' ')} UTC`;
}

export function movedWarning(hostQueue: string): string {
  return `The session's host was lost. It goes on at ${hostQueue}.`;
}

export type Cost = Spend | { costUsd: number; unpricedRequests?: number };

/** A cost as a person is shown it. Tokens that have no price must not look free. */
export function costText(cost: Cost, decimals = cost.costUsd < 1 ? 4 : 2): string {
  const { costUsd } = cost;
  const dollars = `$${costUsd.toFixed(decimals)}`;
  if (!('usage' in cost ? cost.usage : cost).unpricedRequests) return dollars;
  return costUsd > 0 ? `cost unknown, over ${dollars}` : 'cost unknown';
}

/** What to say of a budget while `model`, which has no price, is in use. */
export function unpricedWarning({ turn, session }: Budget, model: string): string[] {
  if (turn?.costUsd === undefined && session?.costUsd === undefined) return [];
  return [
    `The cost budget cannot hold, since ${model} has no known price. Give it one under "models", or limit tokens.`,
  ];
}

/** Tells the user of a pinned budget that the model cannot give. */
export function clampWarning(pinned: number | undefined, model: OutputLimits & { id: string }): string | undefined {
  if (pinned === undefined) return undefined;
  const granted = rungTokens([pinned], 0, model);
  if (granted === pinned) return undefined;
  const limit = granted === model.maxOutput ? 'the output limit' : 'half the window';
  return `maxOutputTokens ${pinned} is clamped to ${granted}, ${limit} of ${model.id}.`;
}
