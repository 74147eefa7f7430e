/** What the model asks a person: options to choose from, or words of their own. */
import type { VNode } from 'preact';
import type { PendingQuestion, Question } from '../../contract/waiting.js';
import { useMay } from '../data/account.js';
import { useDraft } from '../data/drafts.js';
import { post, sessionPath } from '../data/http.js';
import { useAction } from '../data/loading.js';
import { Problem } from '../parts/controls.js';

interface Reply {
  chosen: string[];
  own: string;
}

const NO_REPLY: Reply = { chosen: [], own: '' };

export function Questions({ session, asked }: { session: string; asked: PendingQuestion }): VNode {
  const blank = asked.questions.map(() => NO_REPLY);
  const [replies, setReplies] = useDraft(`replies ${session} ${asked.id}`, blank);
  const { run, busy, problem } = useAction();
  const maySend = useMay('send');
  const answers = replies.map(({ chosen, own }) => [...chosen, own.trim()].filter(Boolean));
  const submit = (event: Event): void => {
    event.preventDefault();
    run(() =>
      post(sessionPath(session, 'answers'), { id: asked.id, answers, literal: true }).then(() => setReplies(blank)),
    );
  };
  return (
    <form class="prompt" aria-label="Question" onSubmit={submit}>
      {asked.questions.map((question, index) => (
        <fieldset key={index} disabled={!maySend}>
          <Choices
            group={`${asked.id} ${index}`}
            question={question}
            reply={replies[index] ?? NO_REPLY}
            onChange={(reply) => setReplies(replies.with(index, reply))}
          />
        </fieldset>
      ))}
      <Problem>{problem}</Problem>
      {maySend ? (
        <div class="actions">
          <button type="submit" class="primary" disabled={busy || answers.some(({ length }) => length === 0)}>
            Answer
          </button>
        </div>
      ) : (
        <small>Your token may not answer.</small>
      )}
    </form>
  );
}

interface ChoicesProps {
  group: string;
  question: Question;
  reply: Reply;
  onChange(reply: Reply): void;
}

function Choices({ group, question: { question, options, multiSelect }, reply, onChange }: ChoicesProps): VNode {
  // Where only one reply counts, a new one replaces the old.
  const kept = multiSelect ? reply : NO_REPLY;
  const choose = (label: string, isChosen: boolean): void =>
    onChange({ ...kept, chosen: isChosen ? [...kept.chosen, label] : kept.chosen.filter((other) => other !== label) });
  return (
    <>
      <legend>{question}</legend>
      {options.map(({ label, description }) => (
        <label key={label} class="option">
          <input
            {...(multiSelect ? { type: 'checkbox' } : { type: 'radio' })}
            name={group}
            checked={reply.chosen.includes(label)}
            onChange={(event) => choose(label, event.currentTarget.checked)}
          />
          <span>
            {label} <small>{description}</small>
          </span>
        </label>
      ))}
      <input
        aria-label="Your own answer"
        placeholder={options.length > 0 ? 'Something else…' : 'Your answer…'}
        value={reply.own}
        onInput={(event) => onChange({ ...kept, own: event.currentTarget.value })}
      />
    </>
  );
}
