/** What `chat` prints for /help, /status and /cost. None of them asks the model anything. */
import type { SessionStatus } from '../../contract/result.js';
import { costText, promptTokens } from '../../policy/spend.js';
import { grouped } from '../../policy/text.js';
import { runningWorkflowOf, type Service } from '../service.js';
import { drawPlan } from '../terminal/index.js';
import { runningLines } from '../terminal/outcome.js';
import { bold, plural, printable } from '../terminal/style.js';
import { hang, pad, widthOf, wrapWords } from '../terminal/width.js';
import { OWN_WORDS, type SlashWord } from './slash-words.js';

type Entry = [term: string, meaning: string];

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
  const known = (await liveStatus(service, sessionId)) ?? (await service.store.getSession(sessionId));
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
  const [status, record] = await Promise.all([liveStatus(service, sessionId), service.store.getSession(sessionId)]);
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

async function liveStatus(service: Service, sessionId: string): Promise<SessionStatus | undefined> {
  return (await runningWorkflowOf(service, sessionId)) && service.client.status(sessionId);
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
