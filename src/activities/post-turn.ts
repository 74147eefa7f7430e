/** Opt-in work after an answer. Each piece is one small model request, and a failure costs only a warning. */
import type { At } from '../contract/activities.js';
import type { Profile } from '../contract/transcript.js';
import { historyText } from '../policy/history-text.js';
import { allowanceFor } from '../policy/retry.js';
import { endOf, oneLine } from '../policy/text.js';
import { listMemories, replaceMemories, saveMemory } from '../tools/workspace/memories.js';
import { askForText, plainQuestion } from './ask-model.js';
import { queueJob } from './job-queue.js';
import type { Step } from './step.js';

interface Chore {
  at: At;
  profile: Profile;
  model: string;
}

/** Characters from the end of the conversation that a chore reads. */
const RECENT = 60_000;
const NOTHING = 'NONE';

export async function suggest(chore: Chore, step: Step): Promise<void> {
  const task = 'Suggest what the user is most likely to ask next, in their voice. Reply with that one line alone.';
  const text = await ask(chore, step, task, await recentHistory(chore, step));
  if (text) step.feed.emit({ type: 'suggestion', text: oneLine(text, 300) }, chore.at.key);
}

export async function remember(chore: Chore, step: Step): Promise<void> {
  const { at, profile, model } = chore;
  const known = (await listMemories(profile.workspace)).map(({ text }) => text).join('\n');
  const task = `List what is worth remembering for later work in this workspace: lasting facts, decisions and the user's preferences. Leave out what is already remembered, passing details and secrets. Reply with Markdown bullets alone, or ${NOTHING}.`;
  const text = await ask(chore, step, task, `${await recentHistory(chore, step)}\n\n[already remembered]\n${known}`);
  if (text) await saveMemory(profile.workspace, at.key, text);

  const count = (await listMemories(profile.workspace)).length;
  if (count >= (step.config.postTurn.consolidateAt ?? Infinity)) {
    step.jobs.push(await queueJob(step, at, 'Consolidate memories', { kind: 'consolidate', model }));
  }
}

export async function consolidate(chore: Chore, step: Step): Promise<void> {
  const { at, profile } = chore;
  // Fixed at the first attempt: a memory saved since then is not in the merged text, and must stay.
  const { value: memories } = await step.store.claim(
    step.session,
    `${at.key}.sources`,
    await listMemories(profile.workspace),
  );
  const task =
    'Merge these memories, oldest first, into one list. Keep every fact that still holds; where two disagree, the later wins. Reply with Markdown bullets alone.';
  const text = await ask(chore, step, task, memories.map((memory) => memory.text).join('\n\n'));
  if (text) await replaceMemories(profile.workspace, memories, at.key, text);
}

async function recentHistory({ at, model }: Chore, step: Step): Promise<string> {
  const { items, cleared } = await step.conversations.at(step.session, at.head);
  const { window } = await step.catalogue.facts(model);
  return endOf(historyText(items, cleared.calls), Math.min(RECENT, window / 2));
}

async function ask({ at, model }: Chore, step: Step, task: string, material: string): Promise<string | undefined> {
  const facts = await step.catalogue.facts(model);
  const maxTokens = Math.min(8192, facts.maxOutput, Math.floor(facts.window / 4));
  const question = {
    model,
    facts,
    maxTokens,
    effort: 'low' as const,
    ...plainQuestion('You assist an agent after its turn.', `${material}\n\n${task}`),
  };
  const answer = await askForText(step, at.key, question, allowanceFor(step.config.retry, true));
  if ('text' in answer) return answer.text === NOTHING ? undefined : answer.text;
  step.feed.emit({ type: 'warning', message: `Post-turn work was skipped: ${answer.problem}` });
  return undefined;
}
