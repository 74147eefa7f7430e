/** What `chat` makes of a draft. A slash word that nobody knows would be a paid prompt, so it is refused. */
import { existsSync } from 'node:fs';
import { parseCommand } from '../../policy/inbox.js';
import { nearestName } from '../../text/spelling.js';

export interface SlashWord {
  name: string;
  argumentHint?: string;
  description?: string;
}

export const OWN_WORDS: SlashWord[] = [
  { name: 'help', description: 'Show this' },
  { name: 'status', description: 'Show the state, the model, the context and the plan' },
  { name: 'cost', description: 'Show what the session has spent' },
  { name: 'diff', description: 'Show what the session has changed in its files' },
  { name: 'undo', description: "Take back the last turn's changes to files" },
  { name: 'model', argumentHint: 'ID', description: 'Switch to another model' },
  { name: 'compact', argumentHint: '[what to keep]', description: 'Summarise the conversation now' },
  { name: 'clear', description: 'Begin a new conversation, as /new does' },
  { name: 'reset', description: 'Begin one, and forget earlier approvals too' },
  { name: 'stop', description: 'Stop the turn and its subagents' },
  { name: 'exit', description: 'Leave when the turn has ended' },
];

export type Report = 'help' | 'status' | 'cost' | 'diff' | 'undo';

export type Meaning = { kind: 'send'; text: string } | { kind: Report | 'exit' } | { kind: 'refuse'; reason: string };

/** The words that take no argument, and that the session does not know. */
const LOCAL = new Map<string, Meaning>([
  ['help', { kind: 'help' }],
  ['status', { kind: 'status' }],
  ['cost', { kind: 'cost' }],
  ['diff', { kind: 'diff' }],
  ['undo', { kind: 'undo' }],
  ['exit', { kind: 'exit' }],
  ['quit', { kind: 'exit' }],
  ['clear', { kind: 'send', text: '/new' }],
]);

/** A draft of several lines, or one that begins with a path, is for the model. The project's words beat the local ones. */
export function meaningOf(text: string, project: SlashWord[]): Meaning {
  const [, word, rest] = /^\/([\p{L}\d][\p{L}\d_:.-]*)(?:[ \t]+(.*))?$/u.exec(text.trim()) ?? [];
  if (word === undefined || parseCommand({ id: '', text })) return { kind: 'send', text };
  if (project.some(({ name }) => name === word)) return { kind: 'send', text };
  const lower = word.toLowerCase();
  const local = rest === undefined && LOCAL.get(lower);
  if (local) return local;
  if (lower === 'model') return { kind: 'refuse', reason: '/model takes one id. /status shows the present model.' };
  if (LOCAL.has(lower) || parseCommand({ id: '', text: `/${word}` }))
    return { kind: 'refuse', reason: `/${lower} takes nothing after it.` };
  if (existsSync(`/${word}`)) return { kind: 'send', text };
  const nearest = nearestName(word, ['new', ...[...OWN_WORDS, ...project].map(({ name }) => name)]);
  return { kind: 'refuse', reason: `There is no /${word}. ${nearest ? `Did you mean /${nearest}?` : 'Try /help.'}` };
}
