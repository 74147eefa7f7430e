/** Stored entries as the events that once told of them, so that one fold shows a session's past and its present. */
import type { EventBody, FeedEvent } from '../contract/events.js';
import type { OwnedEntry, TranscriptPage } from '../contract/pages.js';
import type { UserItem } from '../contract/transcript.js';
import { callsOf, textOf } from '../conversation/index.js';
import { joinParts } from '../conversation/join-parts.js';
import { callLabel } from '../policy/labels.js';
import { oneLine } from '../policy/text.js';

/** The line by which `saveAttachments` tells the model where a file is. */
const ATTACHMENT_LINE = /^([^[\]]+) \[(?:file|(?:file|audio|video):.*\/\.perdure\/attachments\/.*)\]$/;

/** What came with a message. A file that an earlier release stored has no `ref`. */
interface Enclosures {
  attached: { name: string; ref?: string }[];
  hasPictures: boolean;
}

/** `owner` is the session that stores the event's entry, where it has one. */
export type Told = FeedEvent & { owner?: string } & Partial<Enclosures>;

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

/** A message as its sender wrote it, without what was added for the model: later blocks of text, and a line for each file. */
export function asWritten({ content, attachments }: UserItem): { text: string } & Enclosures {
  const lines = (content[0]?.type === 'text' ? content[0].text : '').split('\n');
  const added = attachments?.length ?? lines.length - 1 - lines.findLastIndex((line) => !ATTACHMENT_LINE.test(line));
  const named = lines.splice(Math.max(1, lines.length - added));
  const attached = attachments ?? named.map((line) => ({ name: line.replace(ATTACHMENT_LINE, '$1') }));
  const text = lines.join('\n');
  // Files that are sent alone have their names for a text.
  const isOnlyFiles = text === attached.map(({ name }) => name).join(', ');
  return { text: isOnlyFiles ? '' : text, attached, hasPictures: content.some(({ type }) => type === 'image') };
}

/** Each with what its id has after the entry's. `parts` are the texts of a reply that was cut and continued. */
function eventsOf(entry: OwnedEntry, parts: string[]): [suffix: string, event: EventBody][] {
  switch (entry.kind) {
    case 'user': {
      const { origin, turn, sender, content } = entry;
      if (origin === 'continue') return [];
      if (origin !== 'person' && origin !== 'subagent') return [['', { type: 'note', text: textOf(content) }]];
      return [['', { type: 'user', turn, messageId: entry.id, sender, ...asWritten(entry) }]];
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
