/** Stored entries as the events that once told of them, so that one fold shows a session's past and its present. */
import type { InputBlock } from '../contract/blocks.js';
import type { EventBody, FeedEvent } from '../contract/events.js';
import type { OwnedEntry, TranscriptPage } from '../contract/pages.js';
import { callsOf, textOf } from './context/conversation.js';
import { callLabel } from './labels.js';
import { joinParts } from './recovery/join-parts.js';
import { oneLine } from './text.js';

/** `owner` is the session that stores the event's entry, where it has one. */
export type Told = FeedEvent & { owner?: string };

/** Oldest first. Each event has the id that it has in the feed, so a reader can skip the copy. */
export function retell({ entries, notices }: Pick<TranscriptPage, 'entries' | 'notices'>): Told[] {
  const events: Told[] = [];
  let parts: string[] = [];
  let told = 0;
  for (const entry of entries) {
    const later = notices.findIndex(({ at }, index) => index >= told && at >= entry.at);
    const upTo = later < 0 ? notices.length : later;
    events.push(...notices.slice(told, upTo));
    told = upTo;
    if (entry.kind === 'reply') parts.push(textOf(entry.content));
    if (entry.kind === 'reply' && entry.end === 'cut_text') continue;
    for (const [suffix, event] of eventsOf(entry, parts)) {
      events.push({ ...event, id: entry.id + suffix, at: entry.at, owner: entry.owner });
    }
    if (entry.kind === 'reply' || entry.kind === 'turn_end') parts = [];
  }
  return [...events, ...notices.slice(told)];
}

/** The blocks after the first are what hooks and commands added for the model. */
export function messageText([first]: InputBlock[]): string {
  return first?.type === 'text' ? first.text : '';
}

/** Each with what its id has after the entry's. `parts` are the texts of a reply that was cut and continued. */
function eventsOf(entry: OwnedEntry, parts: string[]): [suffix: string, event: EventBody][] {
  switch (entry.kind) {
    case 'user': {
      const { origin, turn, sender, content } = entry;
      if (origin === 'continue') return [];
      if (origin !== 'person' && origin !== 'subagent') return [['', { type: 'note', text: textOf(content) }]];
      return [['', { type: 'user', turn, messageId: entry.id, text: messageText(content), sender }]];
    }
    case 'reply': {
      if (entry.end !== 'answer' && entry.end !== 'calls' && entry.end !== 'paused') return [];
      const starts = callsOf(entry).map((call, index): [string, EventBody] => [
        `.${index}.start`,
        { type: 'tool_start', callId: call.id, tool: call.name, label: callLabel(call), input: call.input },
      ]);
      return [['', { type: 'message', step: entry.step, model: entry.model, text: joinParts(parts) }], ...starts];
    }
    case 'result': {
      const { callId, tool, outcome, content, effects = [] } = entry;
      const preview = oneLine(textOf(content), 160);
      const plans = effects.filter((effect) => effect.type === 'plan');
      return [
        ...plans.map((plan): [string, EventBody] => ['.plan', plan]),
        ['.end', { type: 'tool_end', callId, tool, outcome, preview, durationMs: 0 }],
      ];
    }
    case 'turn_end':
      return [['', { type: 'turn_end', turn: entry.turn, messageIds: [], end: entry.end }]];
    default:
      return [];
  }
}
