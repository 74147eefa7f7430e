/** Writing a message, with files that are picked, pasted or dropped. It stays here until the session has it. */
import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { attach, detach, editMessage, type Message, useMessage } from '../data/drafts.js';
import { useAction } from '../data/loading.js';
import { Problem } from '../parts/controls.js';
import { useFocusKey } from '../parts/focus.js';
import { Icon } from '../parts/icon.js';

interface Props {
  /** Empty for a session that is yet to be started. */
  session: string;
  placeholder: string;
  /** One who has just started the session goes on typing to it. */
  takesFocus?: boolean;
  /** It takes the message out of the draft, once it is sent. */
  onSend(message: Message): Promise<void>;
  /** Set while there is a turn to end. */
  onInterrupt?: () => Promise<void>;
}

export function Composer({ session, placeholder, takesFocus, onSend, onInterrupt }: Props): VNode {
  const message = useMessage(session);
  const [sending, stopping] = [useAction(), useAction()];
  const [triedId, setTriedId] = useState<string>();
  const picker = useRef<HTMLInputElement>(null);
  const field = useFocusKey<HTMLTextAreaElement>('m');
  const isEmpty = message.text.trim() === '' && message.files.length === 0;

  useLayoutEffect(() => {
    if (!takesFocus) return;
    field.current?.focus();
    field.current?.setSelectionRange(message.text.length, message.text.length);
  }, []);

  /** Any text that comes with the files is left to the browser, which puts it in the box. */
  function takeFiles(event: Event, transfer: DataTransfer | null): void {
    if (!transfer?.files.length) return;
    attach(session, transfer.files);
    if (event.type === 'drop' || !transfer.getData('text/plain')) event.preventDefault();
  }
  function submit(event: Event): void {
    event.preventDefault();
    if (isEmpty || sending.busy) return;
    setTriedId(message.id);
    sending.run(() => onSend(message));
  }

  return (
    <form
      class="composer"
      onSubmit={submit}
      onDragOver={(event) => event.dataTransfer?.types.includes('Files') && event.preventDefault()}
      onDrop={(event) => takeFiles(event, event.dataTransfer)}
    >
      <Problem>{sending.problem ?? stopping.problem}</Problem>
      {!sending.busy && !sending.problem && triedId === message.id && (
        <small>This may not have arrived. Sending it again is safe.</small>
      )}
      <div class="box">
        <textarea
          ref={field}
          aria-label="Message"
          placeholder={placeholder}
          rows={1}
          value={message.text}
          onInput={({ currentTarget: { value } }) => editMessage(session, () => ({ text: value }))}
          onKeyDown={(event) => event.key === 'Enter' && !event.shiftKey && !event.isComposing && submit(event)}
          onPaste={(event) => takeFiles(event, event.clipboardData)}
        />
        <input
          ref={picker}
          type="file"
          multiple
          hidden
          onChange={({ currentTarget }) => {
            attach(session, currentTarget.files ?? []);
            currentTarget.value = '';
          }}
        />
        <button type="button" class="bare" aria-label="Attach files" onClick={() => picker.current?.click()}>
          <Icon name="attach" />
        </button>
        {onInterrupt && (
          <button type="button" aria-disabled={stopping.busy} onClick={() => stopping.run(onInterrupt)}>
            <Icon name="stop" /> Interrupt
          </button>
        )}
        <button type="submit" class="primary" aria-label="Send" aria-disabled={isEmpty || sending.busy}>
          <Icon name={sending.busy ? 'spinner' : 'send'} />
        </button>
      </div>
      <div class="attached">
        {message.files.map(({ key, name }) => (
          <button key={key} type="button" aria-label={`Remove ${name}`} onClick={() => detach(session, [key])}>
            {name} <Icon name="cross" />
          </button>
        ))}
      </div>
    </form>
  );
}
