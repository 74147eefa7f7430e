/** Writing a message, with files that are picked, pasted or dropped. A message that fails to send stays here. */
import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { type Draft, newId } from '../data/send.js';
import { useAction } from '../data/use-action.js';
import { Icon } from '../parts/icon.js';
import { Problem } from '../parts/problem.js';
import { useFocusKey } from '../parts/use-focus-key.js';

interface Props {
  /** Unset for a session that is yet to be started. */
  session?: string;
  placeholder: string;
  onSend(draft: Draft): Promise<void>;
  /** Set while there is a turn to end. */
  onInterrupt?: () => Promise<void>;
}

const blank = (): Draft => ({ id: newId(), text: '', files: [] });

/** What was typed for each session outlasts a look at another. */
const drafts = new Map<string | undefined, Draft>();

export function Composer({ session, placeholder, onSend, onInterrupt }: Props): VNode {
  const [draft, show] = useState(() => drafts.get(session) ?? blank());
  const setDraft = (next: Draft): void => {
    drafts.set(session, next);
    show(next);
  };
  const [sending, stopping] = [useAction(), useAction()];
  const picker = useRef<HTMLInputElement>(null);
  const field = useFocusKey<HTMLTextAreaElement>('m');
  const isEmpty = draft.text.trim() === '';
  // With the old id, a message that was changed after a failure could be dropped as a repeat.
  const edit = (changes: Partial<Draft>): void => setDraft({ ...draft, ...changes, id: newId() });

  function attach(event: Event, files?: FileList | null): void {
    if (!files?.length) return;
    event.preventDefault();
    edit({ files: [...draft.files, ...files] });
  }
  function submit(event: Event): void {
    event.preventDefault();
    if (!isEmpty) sending.run(() => onSend(draft).then(() => setDraft(blank())));
  }

  return (
    <form class="composer" onSubmit={submit}>
      <Problem>{sending.problem ?? stopping.problem}</Problem>
      <div class="box">
        <textarea
          ref={field}
          aria-label="Message"
          placeholder={placeholder}
          rows={1}
          readOnly={sending.busy}
          value={draft.text}
          onInput={(event) => edit({ text: event.currentTarget.value })}
          onKeyDown={(event) => event.key === 'Enter' && !event.shiftKey && !event.isComposing && submit(event)}
          onPaste={(event) => attach(event, event.clipboardData?.files)}
          onDrop={(event) => attach(event, event.dataTransfer?.files)}
        />
        <input
          ref={picker}
          type="file"
          multiple
          hidden
          onChange={(event) => {
            attach(event, event.currentTarget.files);
            event.currentTarget.value = '';
          }}
        />
        <button type="button" class="bare" aria-label="Attach files" onClick={() => picker.current?.click()}>
          <Icon name="attach" />
        </button>
        {onInterrupt && (
          <button type="button" disabled={stopping.busy} onClick={() => stopping.run(onInterrupt)}>
            <Icon name="stop" /> Interrupt
          </button>
        )}
        <button type="submit" class="primary" aria-label="Send" disabled={isEmpty || sending.busy}>
          <Icon name="send" />
        </button>
      </div>
      <div class="attached">
        {draft.files.map((file, index) => (
          <button
            key={index}
            type="button"
            aria-label={`Remove ${file.name}`}
            onClick={() => edit({ files: draft.files.toSpliced(index, 1) })}
          >
            {file.name} <Icon name="cross" />
          </button>
        ))}
      </div>
    </form>
  );
}
