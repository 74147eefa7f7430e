/** Small pieces that every column uses. */
import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { RequestError, request, sessionPath } from '../data/http.js';
import { type Loaded, useAction } from '../data/loading.js';
import { LIST_LINK } from '../data/route.js';
import { Icon } from './icon.js';
import { Revealed } from './verbatim.js';

const SAFE_ADDRESS = /^(https?:\/\/|mailto:)/i;

/** Says what went wrong, where it did. */
export function Problem({ children }: { children?: string }): VNode | null {
  return children ? (
    <p class="problem" role="alert">
      {children}
    </p>
  ) : null;
}

/** Says that a value is on its way, or why it is not. A server that is away is named once for the page, not in each pane. */
export function Loading({ of: { value, error } }: { of: Loaded<unknown> }): VNode | null {
  const isAway = error instanceof RequestError && error.status === undefined;
  if (error && !(isAway && value)) return <Problem>{error.message}</Problem>;
  return value ? null : (
    <small class="working" role="status">
      Loading…
    </small>
  );
}

/** Any other address, such as `javascript:` or one of this server's own, leaves only the text. */
export function OutsideLink({ to = '', children }: { to?: string; children: ComponentChildren }): VNode {
  if (!SAFE_ADDRESS.test(to)) return <span>{children}</span>;
  return (
    <a href={to} title={to} target="_blank" rel="noopener noreferrer">
      {children}
    </a>
  );
}

/** It shows only where the screen has no room for the list. */
export function BackToList(): VNode {
  return (
    <a class="button bare back" href={LIST_LINK}>
      <Icon name="back" /> All sessions
    </a>
  );
}

interface FieldProps {
  label: string;
  value: string;
  onChange(value: string): void;
  placeholder?: string;
  required?: boolean;
  disabled?: boolean;
  pattern?: string;
  /** Makes it a field for a whole number. */
  range?: { min: number; max: number };
}

export function Field({ label, onChange, range, ...attributes }: FieldProps): VNode {
  const kind = range ? ({ type: 'number', ...range } as const) : ({ type: 'text' } as const);
  return (
    <label>
      {label}
      <input {...kind} {...attributes} onInput={(event) => onChange(event.currentTarget.value)} />
    </label>
  );
}

interface ChoiceProps {
  label: string;
  isChosen: boolean;
  onChange(isChosen: boolean): void;
  children: string;
}

/** A checkbox, with a line on what it means. */
export function Choice({ label, isChosen, onChange, children }: ChoiceProps): VNode {
  return (
    <label class="option">
      <input type="checkbox" checked={isChosen} onChange={(event) => onChange(event.currentTarget.checked)} />
      <span>
        {label} <small>{children}</small>
      </span>
    </label>
  );
}

interface DownloadProps {
  session: string;
  dataRef: string;
  fileName?: string;
  children: ComponentChildren;
}

/** Saves stored data as a file. A plain link could not send the token. */
export function Download({ session, dataRef, fileName = `${dataRef}.txt`, children }: DownloadProps): VNode {
  const { run, busy, problem } = useAction();
  async function save(): Promise<void> {
    // The time limit ends with the headers, since the data may be of any size.
    const response = await request(sessionPath(session, 'data', dataRef), {}, (all) => all);
    const href = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement('a'), { href, download: fileName }).click();
    URL.revokeObjectURL(href);
  }
  return (
    <div>
      <button type="button" aria-disabled={busy} onClick={() => run(save)}>
        {children}
      </button>
      <Problem>{problem}</Problem>
    </div>
  );
}

interface DialogProps {
  title: string;
  isWide?: boolean;
  onClose(): void;
  children: ComponentChildren;
}

/** It is open while it is drawn. It has a place in the browser's history, so that Back closes it. */
export function Dialog({ title, isWide, onClose, children }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const close = (): void => dialog.current?.close();
  useLayoutEffect(() => {
    dialog.current?.showModal();
    history.pushState({ isDialog: true }, '');
    addEventListener('popstate', close);
    return () => {
      removeEventListener('popstate', close);
      if (history.state?.isDialog) history.back();
    };
  }, []);
  return (
    <dialog ref={dialog} class={isWide ? 'wide' : undefined} aria-label={title} onClose={onClose}>
      <header>
        <strong>
          <Revealed text={title} />
        </strong>
        <button type="button" class="bare" aria-label="Close" onClick={close}>
          <Icon name="cross" />
        </button>
      </header>
      <div>{children}</div>
    </dialog>
  );
}

interface DialogButtonProps {
  label: string;
  title: string;
  children(close: () => void): ComponentChildren;
}

export function DialogButton({ label, title, children }: DialogButtonProps): VNode {
  const [isOpen, setOpen] = useState(false);
  const close = (): void => setOpen(false);
  return (
    <>
      <button type="button" onClick={() => setOpen(true)}>
        {label}
      </button>
      {isOpen && (
        <Dialog title={title} onClose={close}>
          {children(close)}
        </Dialog>
      )}
    </>
  );
}

interface ConfirmProps {
  label: string;
  isDestructive?: boolean;
  isReady?: boolean;
  onConfirm(): Promise<unknown>;
  children: ComponentChildren;
}

/** A dialog's form: what will happen, and the button that does it. */
export function Confirm({ label, isDestructive, isReady = true, onConfirm, children }: ConfirmProps): VNode {
  const { run, busy, problem } = useAction();
  const submit = (event: Event): void => {
    event.preventDefault();
    if (isReady) run(onConfirm);
  };
  return (
    <form class="confirm" onSubmit={submit}>
      {children}
      <Problem>{problem}</Problem>
      <div class="actions">
        <button
          type="submit"
          class={isDestructive ? 'primary destructive' : 'primary'}
          aria-disabled={busy || !isReady}
        >
          {label}
        </button>
      </div>
    </form>
  );
}
