/**
 * What Perdure tells the model of things that happened meanwhile. A note is added at the end of the conversation, since
 * the prompt cache and thinking signatures depend on all the rest.
 */
import type { BackgroundCommand, Effect, Todo, WorkingSet } from '../contract/waiting.js';
import type { LoopVerdict } from './loops.js';

export interface Note {
  text: string;
  /** Frozen, unlike the text: the workflow acts on it. */
  effect?: Effect;
  /** It says that the files were moved. No answer stands before the model has read it, and it outlives the workflow. */
  ofMove?: true;
}

export function dateNote(date: string): Note {
  return { text: `[Today is ${spelledDay(date)}.]`, effect: { type: 'date', date } };
}

export function commandNote({ id, subject }: BackgroundCommand, ending: string): Note {
  return {
    text: `[The background command ${id} (${subject}) has ended. ${ending}]`,
    effect: { type: 'task_ended', id },
  };
}

export function limitNote(left: string): Note {
  return {
    text: `[This work is near a limit, with ${left} left. Finish now, with an answer that says what is done and what remains.]`,
  };
}

export function loopNote(verdict: LoopVerdict): Note {
  return {
    text: `[You are in a loop: you have made ${loopText(verdict)}. Take another approach, use Wait if you are waiting for something, or stop and say what blocks you. If it goes on, the turn is ended.]`,
  };
}

export function loopText({ cycle, rounds }: LoopVerdict): string {
  return `the same ${cycle === 1 ? 'call' : `cycle of ${cycle} steps`} ${rounds} times in a row, with the same results`;
}

/** What a compaction must not make the model forget. Undefined if there is nothing. */
export function reminderText(
  { plan, commands }: WorkingSet,
  subagents: string[],
  skills: { name: string; text?: string }[],
): string | undefined {
  const list = (heading: string, lines: string[]): string[] =>
    lines.length > 0 ? [[heading, ...lines.map((line) => `- ${line}`)].join('\n')] : [];
  const sections = [
    ...list(
      'The open items of your plan:',
      openItems(plan).map(({ content, status }) => `[${status}] ${content}`),
    ),
    ...list(
      'Your background commands that are running:',
      commands.map(({ id, subject }) => `${id}: ${subject}`),
    ),
    ...list('Your subagents that are at work:', subagents),
    ...skills.map(({ name, text }) => `You have loaded the skill ${name}. ${text ?? 'Load it again to see it.'}`),
  ];
  return sections.length > 0 ? sections.join('\n\n') : undefined;
}

export function openItems(plan: readonly Todo[]): Todo[] {
  return plan.filter(({ status }) => status !== 'completed');
}

/** `Monday, 2026-12-21 (UTC)`. */
export function spelledDay(day: string): string {
  const weekday = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ')[new Date(day).getUTCDay()];
  return `${weekday}, ${day} (UTC)`;
}
