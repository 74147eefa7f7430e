import type { InboxMessage, ReportOf, RequestOf } from '../../contract/activities.js';
import type { InputBlock } from '../../contract/blocks.js';
import type { SessionSpec } from '../../contract/transcript.js';
import { textTokens } from '../../conversation/tokens.js';
import { noteFor, schemaPrompt } from '../../policy/prompts.js';
import { clip } from '../../policy/text.js';
import { getText } from '../../store/blobs.js';
import { notesLeftAfter } from '../../store/notes.js';
import { SUBAGENT_REPORT_BYTES, subagentReport } from '../../tools/agent.js';
import type { ActivityContext } from '../attempt.js';
import { SessionHooks } from '../hooks.js';
import { toolNews } from '../tools/offered.js';
import { appendEntry, loadSpec, newHead, offloadIfLarge } from '../transcript.js';
import { gateOf, workspaceOf } from '../workspace.js';
import { originOf } from './origin.js';
import { leaveStoppedNotes } from './stopped-subagents.js';
import { spokenIn } from './voice.js';

/** Moves messages from the inbox into the conversation, past the `UserPromptSubmit` hooks. */
export async function addMessages(
  { at, turn, window, messages, stoppedSubagents = [] }: RequestOf<'addMessages'>,
  activity: ActivityContext,
): Promise<ReportOf<'addMessages'>> {
  const spec = await loadSpec(activity, at.profile);
  const { tokens: used, items } = await activity.conversations.at(activity.session, at.head);
  let { head } = at;
  const outcome: { added: number; refusal?: string; halt?: string } = { added: 0 };
  // A message may take half the window, or more while there is room. A larger one is stored for the model to page through.
  const fitted = async (text: string): Promise<string> => {
    const fits = textTokens(text) <= Math.max(window / 2, window * 0.7 - used);
    return fits ? text : (await offloadIfLarge(activity, text, activity.config.context.offloadBytes)).text;
  };

  await leaveStoppedNotes(stoppedSubagents, at, activity);
  const isFresh = !items.some((item) => item.kind === 'reply' || (item.kind === 'user' && item.origin === 'summary'));
  const notes = await notesLeftAfter(activity.store, activity.session, at.step - 1, isFresh);
  if (notes.length > 0) {
    const note = noteFor('notice', turn, activity.redact(notes.join('\n')));
    ({ id: head } = await appendEntry(activity, { head, key: `${at.key}.files` }, note));
    activity.feed.emit({ type: 'note', text: notes.join('\n') }, head);
  }

  for (const [index, message] of messages.entries()) {
    const here = { ...at, head, key: `${at.key}.m${index}` };
    const written = activity.redact(await wholeText(message, activity));
    const text = [written, ...(await spokenIn(message.attachments ?? [], here.key, activity))].join('\n\n');
    const fromPerson = !message.subagent && spec.parent === undefined;
    const hooks = fromPerson
      ? await new SessionHooks(activity, spec, here).decide('UserPromptSubmit', { prompt: text })
      : undefined;
    const refusal = hooks?.halt ?? hooks?.block;
    if (refusal !== undefined) {
      outcome.refusal = clip(`A UserPromptSubmit hook refused the message: ${refusal}`, 2000);
      outcome.halt ??= hooks?.halt;
      activity.feed.emit({ type: 'warning', message: outcome.refusal }, here.key);
      continue;
    }

    const content = await contentOf(await fitted(text), message, spec, here.key, activity);
    const isBare = activity.loaded.bare || spec.input.bare || spec.input.mode === 'direct';
    const expansion =
      fromPerson && !isBare
        ? await workspaceOf(activity, spec).expandInvocation({
            message: written,
            rules: gateOf(activity, spec).readRules,
          })
        : undefined;
    if (expansion) content.push({ type: 'text', text: await fitted(activity.redact(expansion.text).toWellFormed()) });
    if (expansion?.warnings.length) {
      activity.feed.emit({ type: 'warning', message: expansion.warnings.join(' ') }, `${here.key}.command`);
    }
    const context = [...(hooks?.context ?? []), ...(await toolNews(head, spec, activity))];
    content.push(...context.map((text) => ({ type: 'text' as const, text })));
    ({ id: head } = await appendEntry(activity, here, {
      kind: 'user',
      origin: message.subagent ? 'subagent' : 'person',
      turn,
      content,
      effects: expansion?.effects,
      sender: message.sender,
      attachments: message.attachments?.map(({ name, ref }) => ({ name: activity.redact(name), ref })),
    }));
    activity.feed.emit(
      { type: 'user', turn, messageId: message.id, text: clip(text, 2000), sender: message.sender },
      here.key,
    );
    const received = { message: text, ...originOf(activity.session, message.sender) };
    if (fromPerson) await new SessionHooks(activity, spec, { ...here, head }).notify('MessageReceived', received);
    outcome.added++;
  }
  return { ...(await newHead(activity, head)), ...outcome };
}

async function wholeText({ text, textRef, subagent }: InboxMessage, activity: ActivityContext): Promise<string> {
  if (subagent) {
    const report = await offloadIfLarge(
      activity,
      await subagentReport(subagent, activity.session, activity),
      SUBAGENT_REPORT_BYTES,
    );
    return `[Report of the background subagent "${subagent.label}"]\n${report.text}`;
  }
  if (!textRef) return text;
  const whole = await getText(activity.store, activity.session, textRef);
  if (whole !== undefined) return whole;
  activity.feed.emit({
    type: 'warning',
    message: `The rest of the message (${textRef}) is not in the worker's store.`,
  });
  return `${text}\n[The rest of this message could not be fetched.]`;
}

async function contentOf(
  text: string,
  message: InboxMessage,
  spec: SessionSpec,
  key: string,
  activity: ActivityContext,
): Promise<InputBlock[]> {
  const saved = message.attachments?.length
    ? await workspaceOf(activity, spec).saveAttachments({ attachments: message.attachments, key })
    : undefined;
  for (const warning of saved?.warnings ?? []) activity.feed.emit({ type: 'warning', message: warning });
  const { outputSchema } = spec.input;
  return [
    { type: 'text', text: [text, ...(saved?.tags ?? [])].join('\n') },
    ...(saved?.images ?? []),
    ...(outputSchema ? [{ type: 'text' as const, text: schemaPrompt(outputSchema) }] : []),
  ];
}
