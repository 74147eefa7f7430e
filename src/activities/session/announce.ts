/** Makes the workflow's decisions known to watchers and hooks. It adds an entry only when given one to `append`. */
import type { NewHead, RequestOf } from '../../contract/activities.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { EventBody } from '../../contract/events.js';
import type { HookEvent } from '../../contract/hooks.js';
import type { ActivityContext } from '../attempt.js';
import { SessionHooks } from '../hooks.js';
import { appendEntry, loadSpec, newHead, saveProgress } from '../transcript.js';
import { leaveStoppedNotes } from './stopped-subagents.js';

export async function announce(
  { at, events, append: body, progress, outcome = 'answered', stoppedSubagents = [] }: RequestOf<'announce'>,
  activity: ActivityContext,
): Promise<Partial<NewHead>> {
  const spec = await loadSpec(activity, at.profile);
  await leaveStoppedNotes(stoppedSubagents, at, activity);
  if (progress) await saveProgress(activity, at, progress, outcome);
  for (const [index, event] of events.entries()) {
    const key = `${at.key}.e${index}`;
    activity.feed.emit(event, key);
    const hook = hookFor(event);
    if (hook) await new SessionHooks(activity, spec, { ...at, key }).notify(...hook);
  }
  return body ? newHead(activity, (await appendEntry(activity, at, body)).id) : {};
}

function hookFor(event: EventBody): [HookEvent, JsonObject] | undefined {
  switch (event.type) {
    case 'recovery': {
      const { recovery } = event;
      if (recovery.type === 'escalate') {
        return ['OutputEscalated', { model: recovery.model, from_tokens: recovery.from, to_tokens: recovery.to }];
      }
      if (recovery.type !== 'downgrade' && recovery.type !== 'come_back') return undefined;
      const reason = recovery.type === 'downgrade' ? recovery.reason : recovery.type;
      return ['PostModelSwitch', { from_model: recovery.from, to_model: recovery.to, source: 'auto', reason }];
    }
    case 'model_switched':
      return [
        'PostModelSwitch',
        { from_model: event.from, to_model: event.to, requested_model: event.to, source: 'command' },
      ];
    case 'approval_requested': {
      const { id, label } = event.approval;
      return [
        'Notification',
        { notification_type: 'permission_prompt', message: `Approval needed: ${label}`, approval_id: id },
      ];
    }
    case 'question_asked': {
      const { id, questions } = event.question;
      const message = `Answer needed: ${questions.map(({ question }) => question).join(' ')}`;
      return ['Notification', { notification_type: 'elicitation_dialog', message, question_id: id, questions }];
    }
    case 'subagent': {
      const task = { task_id: event.session, task_subject: event.label };
      return event.state === 'started' ? ['TaskCreated', task] : ['TaskCompleted', { ...task, summary: event.state }];
    }
    case 'command':
      return ['Command', { command: event.command }];
    case 'user':
    case 'request':
    case 'delta':
    case 'retry':
    case 'message':
    case 'tool_start':
    case 'tool_output':
    case 'tool_end':
    case 'offloaded':
    case 'cleared':
    case 'approval_answered':
    case 'question_answered':
    case 'waiting':
    case 'plan':
    case 'sent':
    case 'note':
    case 'hook':
    case 'undone':
    case 'warning':
    case 'suggestion':
    case 'turn_end':
      return undefined;
    default:
      return void (event satisfies never);
  }
}
