/**
 * The activities for context layers 2 and 3: `summarise` and `dropOldest`. Either adds one entry, and deletes nothing.
 * What is kept is decided in `conversation/compaction.ts`.
 */

import { dirname } from 'node:path';
import type { CompactRequest, NewHead, SummaryReport, SummaryRequest } from '../../contract/activities.js';
import type { Spend } from '../../contract/models.js';
import type { Entry, SessionSpec } from '../../contract/transcript.js';
import type { WorkingSet } from '../../contract/waiting.js';
import { type Compacted, type CompactionInput, withoutOldest, withSummary } from '../../conversation/compaction.js';
import { historyText } from '../../conversation/history-text.js';
import { textOf, withoutRefused } from '../../conversation/index.js';
import { setupTokens, textTokens } from '../../conversation/tokens.js';
import { summaryThreshold } from '../../policy/context-budget.js';
import { reminderText } from '../../policy/notes.js';
import { NO_SPEND } from '../../policy/spend.js';
import { clip } from '../../policy/text.js';
import { putText } from '../../store/blobs.js';
import type { ActivityContext } from '../attempt.js';
import { SessionHooks } from '../hooks.js';
import { runStartHooks } from '../session/index.js';
import { buildSetup } from '../session/setup.js';
import { appendEntry, loadSpec, newHead, storedEntry } from '../transcript.js';
import { workspaceOf } from '../workspace.js';
import { writeSummary } from './write-summary.js';

/** Of the size at which the history is summarised. */
const SKILLS_SHARE = 0.25;

type CompactionEntry = Extract<Entry, { kind: 'compaction' }>;

export async function summarise(request: SummaryRequest, activity: ActivityContext): Promise<SummaryReport> {
  const { at, trigger, instructions } = request;
  const spec = await loadSpec(activity, at.profile);
  let entry = await storedEntry(activity, at.key, 'compaction');
  if (!entry) {
    const fields = { trigger, custom_instructions: instructions ?? null };
    const { block, halt } = await new SessionHooks(activity, spec, at).decide('PreCompact', fields);
    const objection = block ?? halt;
    if (objection !== undefined) {
      return { kind: 'blocked', reason: clip(`a PreCompact hook blocked it: ${objection}`, 1000), spend: NO_SPEND };
    }
    const summary = await writeSummary(request, activity);
    if ('problem' in summary) return { kind: 'failed', reason: summary.problem, spend: summary.spend };
    const compacted = (input: CompactionInput): Compacted => withSummary(input, summary.text, activity.config.context);
    entry = await storeCompaction(2, compacted, summary.spend, request, spec, activity);
  }
  return {
    kind: 'compacted',
    ...(await reportCompaction(entry, trigger, request, spec, activity)),
    spend: entry.spend,
  };
}

export async function dropOldest(request: CompactRequest, activity: ActivityContext): Promise<NewHead> {
  const spec = await loadSpec(activity, request.at.profile);
  const entry = await storeCompaction(3, withoutOldest, NO_SPEND, request, spec, activity);
  return reportCompaction(entry, 'auto', request, spec, activity);
}

async function storeCompaction(
  layer: 2 | 3,
  compact: (input: CompactionInput) => Compacted,
  spend: Spend,
  { at, turn, window, tokens, subagents = [] }: CompactRequest,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<CompactionEntry> {
  const old = await activity.conversations.at(activity.session, at.head);
  const historyRef = await putText(activity.store, activity.session, historyText(old.items));
  // The cache and the signatures are lost anyway, so this is the moment to take up changed tools and instructions.
  const setup = withoutRefused(await buildSetup(activity, spec), old.refused);
  const counted = tokens + setupTokens(setup) - setupTokens(old.setup);
  const reminder = reminderText(old.workingSet, subagents, await loadedSkills(old.workingSet, window, spec, activity));
  const compacted = compact({
    conversation: { ...old, setup },
    turn,
    window,
    tokens: counted,
    historyRef,
    reminder: reminder && activity.redact(reminder),
  });
  // Instructions that came with a result are gone with it, so they come again when a file calls for them.
  const workingSet = { ...old.workingSet, instructions: [], date: setup.date };
  return appendEntry(activity, at, {
    kind: 'compaction',
    layer,
    setup,
    ...compacted,
    spend,
    refused: old.refused,
    workingSet,
  });
}

/** The skills that were loaded last keep their text, within a share of the window. The rest keep their names. */
async function loadedSkills(
  { skills: names }: WorkingSet,
  window: number,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<{ name: string; text?: string }[]> {
  if (names.length === 0) return [];
  const skills = await workspaceOf(activity, spec).listSkills();
  let room = summaryThreshold(window, activity.config.context) * SKILLS_SHARE;
  return names.toReversed().map((name) => {
    const skill = skills.find((candidate) => candidate.name === name);
    const text = skill && `Its files are in ${dirname(skill.path)}.\n\n${skill.body}`;
    if (!text || textTokens(text) > room) return { name };
    room -= textTokens(text);
    return { name, text };
  });
}

async function reportCompaction(
  entry: CompactionEntry,
  trigger: string,
  request: CompactRequest,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<NewHead> {
  const { layer, id, items, tokens: after } = entry;
  activity.feed.emit({ type: 'recovery', recovery: { type: 'compact', layer, before: request.tokens, after } }, id);
  const at = { ...request.at, head: id };
  await new SessionHooks(activity, spec, at).notify('PostCompact', {
    trigger,
    compact_summary: textOf(items[0]?.content ?? []),
  });
  return newHead(activity, await runStartHooks(at, spec, 'compact', activity));
}
