/** Reading what a person replied to a question. */
import type { Question, QuestionAnswer } from '../contract/waiting.js';

/** For the model. An option is named by its label, however the person gave it, unless the answer is `literal`. */
export function answerText(questions: Question[], { text = '', answers, literal }: QuestionAnswer): string {
  if (!answers && questions.length > 1) return `The user answered all the questions at once: ${text}`;
  const lines = questions.map((question, index) => {
    const replies = [answers?.[index] ?? text].flat();
    return `${question.question}\n→ ${replies.map((reply) => (literal ? reply : resolved(question, reply))).join(', ')}`;
  });
  return `The user answered:\n${lines.join('\n')}`;
}

function resolved({ options, multiSelect }: Question, reply: string): string {
  // A label may itself be a number, and then that is what the person meant.
  const labelOf = (word: string): string | undefined =>
    (
      options.find(({ label }) => label.toLowerCase() === word.trim().toLowerCase()) ??
      (options.some(({ label }) => /^\d/.test(label)) || !/^\s*\d+\s*$/.test(word)
        ? undefined
        : options[Number(word) - 1])
    )?.label;
  const several = multiSelect ? reply.split(',').map(labelOf) : [undefined];
  return labelOf(reply) ?? (several.every(Boolean) ? several.join(', ') : reply);
}
