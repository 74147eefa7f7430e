/**
 * The buttons of approvals and questions. A payload is a digest of the prompt's id and the number of a choice, and is
 * read against the session's status. So nothing is kept for it, and it works after any restart.
 */
import type { ApprovalAnswer } from '../contract/input.js';
import type { SessionStatus } from '../contract/result.js';
import type { QuestionAnswer } from '../contract/waiting.js';
import { oneLine } from '../policy/text.js';
import { eventsBehind, type Prompt } from '../view/index.js';
import type { Button } from './adapter.js';
import { digest } from './outbound/post.js';

interface Choice extends Button {
  answer: ApprovalAnswer | QuestionAnswer;
}

export function buttonsFor(prompt: Prompt): Button[] {
  return choicesOf(prompt).map(({ label, payload }) => ({ label, payload }));
}

export function choiceOf(payload: string, status: SessionStatus): Choice['answer'] | undefined {
  const choices = eventsBehind(status).flatMap((event) => {
    if (event.type === 'approval_requested') return choicesOf({ kind: 'approval', ...event.approval });
    return event.type === 'question_asked' ? choicesOf({ kind: 'question', ...event.question }) : [];
  });
  return choices.find((choice) => choice.payload === payload)?.answer;
}

function choicesOf(prompt: Prompt): Choice[] {
  const name = digest(prompt.kind, prompt.session, prompt.id);
  return answersTo(prompt).map(([label, answer], index) => ({
    label: oneLine(label, 39),
    payload: `${name}:${index}`,
    answer,
  }));
}

function answersTo(prompt: Prompt): [label: string, answer: Choice['answer']][] {
  const { id } = prompt;
  if (prompt.kind === 'question') {
    // One press cannot answer several questions, so those are answered in writing.
    const options = prompt.questions.length === 1 ? (prompt.questions[0]?.options ?? []) : [];
    return options.map(({ label }) => [label, { id, text: label }]);
  }
  const answers: [string, ApprovalAnswer][] = [
    ['Allow', { id, allow: true }],
    ['Deny', { id, allow: false }],
  ];
  return prompt.rules.length > 0 ? [...answers, ['Always allow', { id, allow: true, always: true }]] : answers;
}
