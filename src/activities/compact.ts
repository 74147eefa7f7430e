/** Context layers 2 and 3. Either adds one entry, and deletes nothing. */
import type { CompactRequest, Moved, SummaryReport, SummaryRequest } from '../contract/activities.js';
import type { Spend } from '../contract/models.js';
import type { Entry, Profile } from '../contract/transcript.js';
import { type Compacted, type Squeeze, withoutOldest, withSummary } from '../policy/compaction.js';
import { textOf, withoutRefused } from '../policy/conversation.js';
import { historyText } from '../policy/history-text.js';
import { NO_SPEND } from '../policy/spend.js';
import { clip } from '../policy/text.js';
import { setupTokens } from '../policy/tokens.js';
import { putText } from '../store/blobs.js';
import { greet } from './open-session.js';
import { append, movedTo, profileOf, storedEntry } from './records.js';
import { SessionHooks } from './session-hooks.js';
import { buildSetup } from './setup.js';
import type { Step } from './step.js';
import { writeSummary } from './write-summary.js';

type CompactionEntry = Extract<Entry, { kind: 'compaction' }>;

export async function summarise(request: SummaryRequest, step: Step): Promise<SummaryReport> {
  const { at, trigger, instructions } = request;
  const profile = await profileOf(step, at.profile);
  let entry = await storedEntry(step, at.key, 'compaction');
  if (!entry) {
    const fields = { trigger, custom_instructions: instructions ?? null };
    const { block, halt } = await new SessionHooks(step, profile, at).decide('PreCompact', fields);
    const objection = block ?? halt;
    if (objection !== undefined) {
      return { kind: 'blocked', reason: clip(`a PreCompact hook blocked it: ${objection}`, 1000), spend: NO_SPEND };
    }
    const summary = await writeSummary(request, step);
    if ('problem' in summary) return { kind: 'failed', reason: summary.problem, spend: summary.spend };
    const compacted = (squeeze: Squeeze): Compacted => withSummary(squeeze, summary.text, step.config.context);
    entry = await store(2, compacted, summary.spend, request, profile, step);
  }
  return { kind: 'compacted', ...(await makeKnown(entry, trigger, request, profile, step)), spend: entry.spend };
}

export async function dropOldest(request: CompactRequest, step: Step): Promise<Moved> {
  const profile = await profileOf(step, request.at.profile);
  const entry = await store(3, withoutOldest, NO_SPEND, request, profile, step);
  return makeKnown(entry, 'auto', request, profile, step);
}

async function store(
  layer: 2 | 3,
  compact: (squeeze: Squeeze) => Compacted,
  spend: Spend,
  { at, turn, window, tokens }: CompactRequest,
  profile: Profile,
  step: Step,
): Promise<CompactionEntry> {
  const old = await step.conversations.at(step.session, at.head);
  const historyRef = await putText(step.store, step.session, historyText(old.items));
  // The cache and the signatures are lost anyway, so this is the moment to take up changed tools and instructions.
  const setup = withoutRefused(await buildSetup(step, profile), old.refused);
  const counted = tokens + setupTokens(setup) - setupTokens(old.setup);
  const compacted = compact({ conversation: { ...old, setup }, turn, window, tokens: counted, historyRef });
  return append(step, at, { kind: 'compaction', layer, setup, ...compacted, spend, refused: old.refused });
}

async function makeKnown(
  entry: CompactionEntry,
  trigger: string,
  request: CompactRequest,
  profile: Profile,
  step: Step,
): Promise<Moved> {
  const { layer, id, items, tokens: after } = entry;
  step.feed.emit({ type: 'recovery', recovery: { type: 'compact', layer, before: request.tokens, after } }, id);
  const at = { ...request.at, head: id };
  await new SessionHooks(step, profile, at).notify('PostCompact', {
    trigger,
    compact_summary: textOf(items[0]?.content ?? []),
  });
  return movedTo(step, await greet(at, profile, 'compact', step));
}
