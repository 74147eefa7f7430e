/** Opt-in work after an answer. Each piece is one small model request, and a failure costs only a warning. */

import type { Position } from '../../contract/activities.js';
import type { SessionSpec } from '../../contract/transcript.js';
import { historyText } from '../../conversation/history-text.js';
import { allowanceFor } from '../../policy/recovery/retry.js';
import { endOf, oneLine } from '../../policy/text.js';
import type { ActivityContext } from '../attempt/index.js';
import { plainInput, requestText } from '../model/request-with-retries.js';
import { workspaceOf } from '../workspace.js';
import { queueJob } from './queue.js';

interface PostTurnJob {
  at: Position;
  spec: SessionSpec;
  model: string;
}

/** Characters from the end of the conversation that a job reads. */
const RECENT = 60_000;
const NOTHING = 'NONE';

export async function suggest(job: PostTurnJob, activity: ActivityContext): Promise<void> {
  const task = 'Suggest what the user is most likely to ask next, in their voice. Reply with that one line alone.';
  const text = await ask(job, activity, task, await recentHistory(job, activity));
  if (text) activity.feed.emit({ type: 'suggestion', text: oneLine(text, 300) }, job.at.key);
}

export async function remember(job: PostTurnJob, activity: ActivityContext): Promise<void> {
  const { at, spec, model } = job;
  const workspace = workspaceOf(activity, spec);
  const known = (await workspace.listMemories()).map(({ text }) => text).join('\n');
  const task = `List what is worth remembering for later work in this workspace: lasting facts, decisions and the user's preferences. Leave out what is already remembered, passing details and secrets. Reply with Markdown bullets alone, or ${NOTHING}.`;
  const text = await ask(
    job,
    activity,
    task,
    `${await recentHistory(job, activity)}\n\n[already remembered]\n${known}`,
  );
  if (text) await workspace.saveMemory({ key: at.key, text });

  const count = (await workspace.listMemories()).length;
  if (count >= (activity.config.postTurn.consolidateAt ?? Infinity)) {
    activity.jobs.push(await queueJob(activity, at, 'Consolidate memories', { kind: 'consolidate', model }));
  }
}

export async function consolidate(job: PostTurnJob, activity: ActivityContext): Promise<void> {
  const { at, spec } = job;
  const workspace = workspaceOf(activity, spec);
  // Fixed at the first attempt: a memory saved since then is not in the merged text, and must stay.
  const { value: memories } = await activity.store.putOnce(
    activity.session,
    `${at.key}.sources`,
    await workspace.listMemories(),
  );
  const task =
    'Merge these memories, oldest first, into one list. Keep every fact that still holds; where two disagree, the later wins. Reply with Markdown bullets alone.';
  const text = await ask(job, activity, task, memories.map((memory) => memory.text).join('\n\n'));
  if (text) await workspace.saveMemory({ key: at.key, text, replaces: memories });
}

async function recentHistory({ at, model }: PostTurnJob, activity: ActivityContext): Promise<string> {
  const { items, cleared } = await activity.conversations.at(activity.session, at.head);
  const { window } = await activity.catalogue.facts(model);
  return endOf(historyText(items, cleared.calls), Math.min(RECENT, window / 2));
}

async function ask(
  { at, model }: PostTurnJob,
  activity: ActivityContext,
  task: string,
  material: string,
): Promise<string | undefined> {
  const facts = await activity.catalogue.facts(model);
  const maxTokens = Math.min(8192, facts.maxOutput, Math.floor(facts.window / 4));
  const modelInput = {
    model,
    facts,
    maxTokens,
    effort: 'low' as const,
    ...plainInput('You assist an agent after its turn.', `${material}\n\n${task}`),
  };
  const answer = await requestText(activity, at.key, modelInput, allowanceFor(activity.config.retry, true));
  if ('text' in answer) return answer.text === NOTHING ? undefined : answer.text;
  activity.feed.emit({ type: 'warning', message: `Post-turn work was skipped: ${answer.problem}` });
  return undefined;
}
