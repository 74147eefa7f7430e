/**
 * The working set, folded from effects. The transcript and the workflow both fold it, and so always agree.
 *
 * Frozen: histories depend on what this file decides.
 */
import type { Effect, WorkingSet } from '../contract/waiting.js';

export function emptyWorkingSet(date?: string): WorkingSet {
  return { plan: [], skills: [], commands: [], instructions: [], date };
}

export function withEffects(set: WorkingSet, effects: readonly Effect[] = []): WorkingSet {
  return effects.reduce(withEffect, set);
}

function withEffect(set: WorkingSet, effect: Effect): WorkingSet {
  switch (effect.type) {
    case 'task_started':
      return { ...set, commands: [...set.commands, { id: effect.id, subject: effect.subject }] };
    case 'task_ended':
      return { ...set, commands: set.commands.filter(({ id }) => id !== effect.id) };
    case 'skill_loaded':
      return { ...set, skills: [...set.skills.filter((name) => name !== effect.name), effect.name] };
    case 'instructions_loaded':
      return { ...set, instructions: [...new Set([...set.instructions, effect.path])] };
    case 'plan':
      return { ...set, plan: effect.todos };
    case 'date':
      return { ...set, date: effect.date };
  }
}

/** The day of a time in milliseconds. It is in UTC, since a session's workers may be in any zone. */
export function dayOf(time: number): string {
  return new Date(time).toISOString().slice(0, 10);
}
