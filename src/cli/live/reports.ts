/** What `chat` prints for its own slash words, and of the conversation so far. None of it asks the model anything. */
import type { Undone } from '../../contract/files.js';
import type { SessionStatus } from '../../contract/result.js';
import { textOf } from '../../conversation/index.js';
import { costText } from '../../policy/labels.js';
import { promptTokens } from '../../policy/spend.js';
import { clip, grouped } from '../../policy/text.js';
import type { Service } from '../../service/index.js';
import { readablePatch } from '../../view/change.js';
import type { Item } from '../../view/index.js';
import { changesLine, drawPatch, undoneLines } from '../terminal/changes.js';
import { drawItem, drawPlan, logItem } from '../terminal/index.js';
import { runningLines } from '../terminal/outcome.js';
import { bold, dim, plural, printable, quoted, yellow } from '../terminal/style.js';
import { hang, pad, widthOf, wrapWords } from '../terminal/width.js';
import { OWN_WORDS, type SlashWord } from './slash-words.js';

type Entry = [term: string, meaning: string];

const RECALLED_TURNS = 3;
const RECALLED_CHARACTERS = 2000;

const KEYS: Entry[] = [
  ['Enter', 'Send. While the agent works, that steers it'],
  ['Alt-Enter, \\ Enter', 'Begin another line'],
  ['Up, Down', 'Move in the draft, or through earlier messages'],
  ['Tab', 'Complete a slash word'],
  ['Ctrl-C', 'Interrupt the turn, or clear the draft'],
  ['Ctrl-D', 'Leave'],
];

export function helpReport(project: SlashWord[], width: number): string[] {
  const words = [...OWN_WORDS, ...project].map(
    ({ name, argumentHint = '', description = '' }): Entry => [`/${name} ${argumentHint}`.trim(), description],
  );
  return definitions([...words, ...KEYS], width);
}

export async function costReport(service: Service, sessionId: string, width: number): Promise<string[]> {
  const known = (await liveStatus(service, sessionId)) ?? (await service.record(sessionId));
  if (!known) return [`Nothing is spent yet: ${costText({ costUsd: 0 })}.`];
  const { steps, usage } = known.totals;
  return definitions(
    [
      ['Cost', `${costText(known.totals)} in ${plural(known.turns, 'turn')} and ${plural(steps, 'step')}`],
      ['Tokens', `${grouped(promptTokens(usage))} in, ${grouped(usage.outputTokens)} out`],
    ],
    width,
  );
}

/** `planned` is what the session will begin with, if it has not begun. */
export async function statusReport(
  service: Service,
  sessionId: string,
  planned: { model?: string; workspace?: string },
  width: number,
): Promise<string[]> {
  const [status, record] = await Promise.all([liveStatus(service, sessionId), service.record(sessionId)]);
  const { context, plan = [], queued = 0 } = status ?? {};
  const facts = {
    Session: sessionId,
    State: status?.detail || (record?.state ?? 'Nothing is sent yet'),
    Model: status?.model ?? planned.model ?? record?.model ?? service.loaded.config.model,
    Workspace: record?.workspace ?? planned.workspace,
    Context: context && `${grouped(context.tokens)} of ${grouped(context.window)} tokens`,
    Queued: queued > 0 ? plural(queued, 'message') : undefined,
  };
  const entries = Object.entries(facts).filter((entry): entry is Entry => entry[1] !== undefined);
  return [
    ...definitions(entries, width),
    ...(plan.length > 0 ? drawPlan(plan, width) : []),
    ...runningLines(sessionId, status ?? {}),
  ];
}

export async function diffReport(service: Service, sessionId: string): Promise<string[]> {
  if (!(await service.record(sessionId))) return ['No changes to show.'];
  const { patch, files, warnings, ...lines } = await service.diff(sessionId);
  const shown =
    files.length === 0
      ? ['No changes to show.']
      : [drawPatch(readablePatch(patch).replace(/\n$/, '')), changesLine({ ...lines, count: files.length })];
  return [...shown, ...warnings.map((warning) => `${yellow('Warning:')} ${printable(warning)}`)];
}

export async function undoReport(service: Service, sessionId: string): Promise<string[]> {
  if (!(await service.record(sessionId))) return ['There is nothing to undo.'];
  const undone: Undone & { warnings?: string[] } = await service.undo(sessionId);
  const { files, remarks } = undoneLines(undone, {
    again: '/undo',
    force: `perdure undo ${quoted(sessionId)} --force`,
  });
  const warnings = (undone.warnings ?? []).map((warning) => `Warning: ${warning}`);
  return [...files, ...warnings, ...remarks].map(printable);
}

/** The messages and answers of the last turns, so that a chat which is taken up again begins where it left off. */
export async function recap(service: Service, sessionId: string, width: number): Promise<string[]> {
  if (!(await service.record(sessionId))) return [];
  const entries = await service.transcript(sessionId);
  const turns: Item[][] = [[]];
  for (const entry of entries.slice(entries.findLastIndex(({ kind }) => kind === 'start') + 1)) {
    if (entry.kind === 'user' && entry.origin === 'person') {
      turns
        .at(-1)
        ?.push({ kind: 'user', text: clip(textOf(entry.content), RECALLED_CHARACTERS), sender: entry.sender });
    }
    if (entry.kind !== 'turn_end') continue;
    const { outcome, text } = entry.end;
    if (text.trim() !== '') turns.at(-1)?.push({ kind: 'remark', text: clip(text, RECALLED_CHARACTERS) });
    if (outcome !== 'answered') turns.at(-1)?.push({ kind: 'notice', topic: 'aside', text: `(${outcome})` });
    turns.push([]);
  }
  const told = turns.filter((items) => items.length > 0);
  const earlier = told.length - RECALLED_TURNS;
  const draw = (item: Item): string[] => [...(width === Infinity ? logItem(item) : drawItem(item, width)), ''];
  return [
    ...(earlier > 0 ? [dim(printable(`… ${plural(earlier, 'earlier turn')}: perdure show ${quoted(sessionId)}`))] : []),
    ...told.slice(-RECALLED_TURNS).flat().flatMap(draw),
  ];
}

async function liveStatus(service: Service, sessionId: string): Promise<SessionStatus | undefined> {
  return (await service.runningOn(sessionId)) === undefined ? undefined : service.status(sessionId);
}

/** Two columns, or in a narrow window each meaning beneath its term. */
function definitions(entries: Entry[], width: number): string[] {
  const column = Math.min(26, Math.max(...entries.map(([term]) => widthOf(term))) + 2);
  return entries.flatMap(([term, meaning]) => {
    const [title, text] = [bold(printable(term)), printable(meaning)];
    const fitsBeside = column < width / 2 && widthOf(title) < column;
    if (fitsBeside) return hang(pad(title, column), wrapWords(text, width - column));
    return [...wrapWords(title, width), ...hang('  ', wrapWords(text, width - 2))];
  });
}
