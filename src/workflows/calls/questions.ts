/** `AskUserQuestion`: a call that is parked until a person answers. A subagent's are answered on its root. */
import { getExternalWorkflowHandle } from '@temporalio/workflow';
import { answerSignal } from '../../contract/handlers.js';
import { type PendingQuestion, type QuestionAnswer, questionAnswer } from '../../contract/waiting.js';
import { invalid, parsed } from '../checks.js';
import type { Session } from '../session.js';
import { type OpenCall, pendingQuestions, type State } from '../state.js';
import { findParked, park, resume } from './parked.js';

export function askQuestion(session: Session, call: OpenCall, question: PendingQuestion): void {
  park(call, { name: 'question', question }, session.state.settings.questionTimeoutSeconds);
  announceQuestion(session, question);
}

/** People watch the root session, so it speaks for its subagents. */
export function announceQuestion(session: Session, question: PendingQuestion): void {
  if (session.state.parent !== undefined) return;
  const label = `Question: ${question.questions[0]?.question}`;
  session.inBackground(() => session.announce(label, [{ type: 'question_asked', question }]));
}

export function announceAnswered(session: Session, { id, questions }: PendingQuestion, verb = 'Answered'): void {
  const label = `${verb}: ${questions[0]?.question}`;
  session.inBackground(() => session.announce(label, [{ type: 'question_answered', questionId: id }]));
}

/** Throws unless the answer is for exactly one pending question, and fits it. */
export function checkAnswer(state: State, given: unknown): void {
  const answer = parsed(questionAnswer, given);
  const pending = pendingQuestions(state);
  const [question, other] = pending.filter(({ id }) => id === (answer.id ?? id));
  if (pending.length === 0) throw invalid('No question is pending.');
  if (!question || other) throw invalid(`id: expected one of ${pending.map(({ id }) => id).join(', ')}.`, 'id');
  const expected = question.questions.length;
  if (answer.answers && answer.answers.length !== expected)
    throw invalid(`answers: expected ${expected}, one for each question, and got ${answer.answers.length}.`, 'answers');
}

/** An answer with no text and no answers says that nobody gave one in time. */
export function answerQuestion(session: Session, answer: QuestionAnswer): void {
  const { state } = session;
  const question = pendingQuestions(state).find(({ id }) => id === (answer.id ?? id));
  if (!question) return;

  const call = findParked(state, (stage) => stage.name === 'question' && stage.question === question);
  if (call) resume(state, call, { reply: answer });
  const subagent = state.subagents.find(({ questions }) => questions?.includes(question));
  if (subagent) {
    subagent.questions = subagent.questions?.filter((pending) => pending !== question);
    const forwarded = { ...answer, id: question.id };
    session.inBackground(() => getExternalWorkflowHandle(subagent.session).signal(answerSignal, forwarded));
  }
  session.view.refresh();
  announceAnswered(session, question, (answer.text ?? answer.answers) ? 'Answered' : 'Not answered in time');
}
