/** What Perdure itself says to the model in the course of a session. */
import type { Ending } from '../contract/activities.js';
import type { JsonObject } from '../contract/blocks.js';
import type { UserItem } from '../contract/transcript.js';
import type { Prompted } from './recovery/index.js';

export function noteFor(origin: UserItem['origin'], turn: number, text: string): UserItem {
  return { kind: 'user', origin, turn, content: [{ type: 'text', text }] };
}

export function recoveryPrompt(type: Prompted, invalid?: string): string {
  switch (type) {
    case 'continue':
      return 'Your reply was cut at the output limit. Continue from the very next character, even in mid-word. Repeat nothing and add no preamble.';
    case 'split':
      return 'Your last reply was cut at the output limit in the middle of a tool call, so none of its calls ran. Do the same work in smaller pieces: write the first part of a file and append the rest, or make several small edits.';
    case 'nudge':
      return 'Your last reply was empty. Go on with the work, or give your final answer.';
    case 'reformat':
      return invalid === undefined
        ? 'Your last reply did not match its schema, so it was discarded and none of its calls ran. Make it again, keeping exactly to the schema.'
        : `Your answer does not satisfy the JSON Schema: ${invalid}. Reply again with only the corrected JSON.`;
  }
}

/** After an empty continuation. The plain nudge would invite a fresh answer, which would be joined to the cut one. */
export const continueAgainPrompt = `You added nothing, and your answer is still unfinished. ${recoveryPrompt('continue')}`;

export const malformedCallResult =
  'The input of this call is not a valid JSON object, so it did not run. Make the call again, with every string quoted and escaped. If the input is long, send it in smaller pieces.';

export function schemaPrompt(schema: JsonObject): string {
  return `Your final answer must be one JSON value, with no text around it, that satisfies this JSON Schema:\n${JSON.stringify(schema)}`;
}

export function stopHookPrompt(reason: string): string {
  return `A Stop hook did not accept your answer as finished:\n${reason}`;
}

/** Keeps a later turn from taking the unfinished one for finished, or for still wanted. */
export function earlyEndNote(ending: Exclude<Ending, { outcome: 'answered' }>): string {
  if (ending.outcome === 'failed') return `[The turn ended here, unfinished: ${ending.failure.error}.]`;
  return '[The turn was interrupted here, and any subagents were stopped.]';
}

export function summaryNote(summary: string, historyRef: string): string {
  return `The conversation so far was replaced by this summary. Requests in it are over, unless they are repeated below. For details, search ${historyRef} with ReadData.\n\n<summary>\n${summary}\n</summary>`;
}

export function droppedNote(historyRef: string): string {
  return `[The oldest part of this conversation was dropped, with no summary, to fit the context window. All of it is stored as ${historyRef}: page through it or search it with ReadData.]`;
}

export const liveRequestNote = 'This is the live request, word for word. Carry on with it from where the work stands:';

export function summaryPrompt(instructions: (string | undefined)[]): string {
  const task = `Write a summary of the conversation so far. It will replace the conversation, so put in all that you need to carry on:
- each request, and whether it is finished or open
- what was done and decided, and why; what was tried and failed
- the work that is still open, and the next step
- word for word: every data_ref, path, id, name and figure that may matter again
Be brief in all else. Call no tool, and reply with the summary alone.`;
  return [task, ...instructions].filter(Boolean).join('\n\n');
}
