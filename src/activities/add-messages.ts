import type { InboxMessage, ReportOf, RequestOf } from '../contract/activities.js';
import type { InputBlock } from '../contract/blocks.js';
import type { Profile } from '../contract/transcript.js';
import { schemaPrompt } from '../policy/prompts.js';
import { clip } from '../policy/text.js';
import { textTokens } from '../policy/tokens.js';
import { getText } from '../store/blobs.js';
import { landAttachments } from '../tools/attachments.js';
import { skillNamedIn } from '../tools/workspace/skills.js';
import { offloaded } from './offloaded.js';
import { append, movedTo, profileOf } from './records.js';
import { SessionHooks } from './session-hooks.js';
import type { Step } from './step.js';
import { SUBAGENT_REPORT_BYTES, subagentReport } from './subagent-report.js';

/** Moves messages from the inbox into the conversation, past the `UserPromptSubmit` hooks. */
export async function addMessages(
  { at, turn, window, messages }: RequestOf<'addMessages'>,
  step: Step,
): Promise<ReportOf<'addMessages'>> {
  const profile = await profileOf(step, at.profile);
  const { tokens: used } = await step.conversations.at(step.session, at.head);
  let { head } = at;
  const outcome: { added: number; refusal?: string; halt?: string } = { added: 0 };

  for (const [index, message] of messages.entries()) {
    const here = { ...at, head, key: `${at.key}.m${index}` };
    const text = step.redact(await wholeText(message, step));
    const fromPerson = !message.subagent && profile.parent === undefined;
    const hooks = fromPerson
      ? await new SessionHooks(step, profile, here).decide('UserPromptSubmit', { prompt: text })
      : undefined;
    const refusal = hooks?.halt ?? hooks?.block;
    if (refusal !== undefined) {
      outcome.refusal = clip(`A UserPromptSubmit hook refused the message: ${refusal}`, 2000);
      outcome.halt ??= hooks?.halt;
      step.feed.emit({ type: 'warning', message: outcome.refusal }, here.key);
      continue;
    }

    // A message may take half the window, or more while there is room. A larger one is stored for the model to page through.
    const fits = textTokens(text) <= Math.max(window / 2, window * 0.7 - used);
    const body = fits ? text : (await offloaded(step, text, step.config.context.offloadBytes)).text;
    const content = await contentOf(body, message, profile, here.key, step);
    const discovers = fromPerson && !step.loaded.bare && !profile.input.bare && profile.input.mode !== 'direct';
    const skill = discovers ? await skillNamedIn(text, profile.workspace, step.home) : undefined;
    if (skill) content.push({ type: 'text', text: step.redact(skill.text) });
    content.push(...(hooks?.context ?? []).map((context) => ({ type: 'text' as const, text: context })));
    ({ id: head } = await append(step, here, {
      kind: 'user',
      origin: message.subagent ? 'subagent' : 'person',
      turn,
      content,
    }));
    step.feed.emit({ type: 'user', turn, messageId: message.id, text: clip(text, 2000) }, here.key);
    outcome.added++;
  }
  return { ...(await movedTo(step, head)), ...outcome };
}

async function wholeText({ text, textRef, subagent }: InboxMessage, step: Step): Promise<string> {
  if (subagent) {
    const report = await offloaded(step, await subagentReport(subagent, step), SUBAGENT_REPORT_BYTES);
    return `[Report of the background subagent "${subagent.label}"]\n${report.text}`;
  }
  if (!textRef) return text;
  const whole = await getText(step.store, step.session, textRef);
  if (whole !== undefined) return whole;
  step.feed.emit({ type: 'warning', message: `The rest of the message (${textRef}) is not in the worker's store.` });
  return `${text}\n[The rest of this message could not be fetched.]`;
}

async function contentOf(
  text: string,
  message: InboxMessage,
  profile: Profile,
  key: string,
  step: Step,
): Promise<InputBlock[]> {
  const scope = { session: step.session, workspace: profile.workspace };
  const landed = message.attachments?.length ? await landAttachments(step, scope, message.attachments, key) : undefined;
  for (const warning of landed?.warnings ?? []) step.feed.emit({ type: 'warning', message: warning });
  const { outputSchema } = profile.input;
  return [
    { type: 'text', text: [text, ...(landed?.tags ?? [])].join('\n') },
    ...(landed?.images ?? []),
    ...(outputSchema ? [{ type: 'text' as const, text: schemaPrompt(outputSchema) }] : []),
  ];
}
