/** Starts a session with its first message. What is left empty is as the worker's config says. */
import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { SessionInput } from '../../contract/input.js';
import { editMessage, type Message, removeSent, send, useDraft } from '../data/drafts.js';
import { eventBatches } from '../data/http.js';
import { navigate, sessionLink } from '../data/route.js';
import { BackToList, Field } from '../parts/controls.js';
import { Composer } from './composer.js';

const MODES: [SessionInput['permissionMode'], string][] = [
  [undefined, 'As configured'],
  ['default', 'Ask before changes'],
  ['acceptEdits', 'Accept edits'],
  ['plan', 'Plan only'],
];

/** A session may take long to open, for its hooks or its host. Its own page then shows how that ends. */
const OPENING_MS = 10_000;

export function NewSession(): VNode {
  const [input, setInput] = useDraft<SessionInput>('settings', {});
  const page = useRef<HTMLDivElement>(null);

  async function start(message: Message): Promise<void> {
    const id = `web-${message.id}`;
    const { cursor } = await send(id, message, withoutBlanks(input));
    const reason = await whyNotOpened(id, cursor);
    if (reason !== undefined) throw new Error(reason);
    removeSent('', message);
    // The person may have gone to another page meanwhile.
    if (!page.current) return;
    const typedSince = editMessage('', () => ({ text: '', files: [] }));
    editMessage(id, () => typedSince);
    navigate(sessionLink(id), { isTyping: document.activeElement?.localName === 'textarea', sent: message });
  }

  return (
    <div class="new-session" ref={page}>
      <BackToList />
      <h1>Start a session</h1>
      <p class="muted">It carries on when you close this page, and when a worker dies.</p>
      <Composer session="" placeholder="What should be done?" onSend={start} />
      <Settings input={input} onChange={setInput} />
    </div>
  );
}

/** The part of a session's input that a person chooses. Send it `withoutBlanks`. */
export function Settings({ input, onChange }: { input: SessionInput; onChange(input: SessionInput): void }): VNode {
  const textField = (name: 'workspace' | 'model', label: string): VNode => (
    <Field
      label={label}
      placeholder="As configured"
      value={input[name] ?? ''}
      onChange={(value) => onChange({ ...input, [name]: value })}
    />
  );
  return (
    <div class="settings">
      {textField('workspace', 'Workspace')}
      {textField('model', 'Model')}
      <label>
        Permissions
        <select
          onChange={(event) => onChange({ ...input, permissionMode: MODES[event.currentTarget.selectedIndex]?.[0] })}
        >
          {MODES.map(([mode, label]) => (
            <option key={label} selected={mode === input.permissionMode}>
              {label}
            </option>
          ))}
        </select>
      </label>
    </div>
  );
}

export function withoutBlanks(input: SessionInput): SessionInput {
  return { ...input, workspace: input.workspace?.trim() || undefined, model: input.model?.trim() || undefined };
}

async function whyNotOpened(session: string, cursor?: string): Promise<string | undefined> {
  try {
    for await (const batch of eventBatches(session, cursor, AbortSignal.timeout(OPENING_MS))) {
      const first = batch.find(({ type }) => type === 'request' || type === 'turn_end');
      if (!first) continue;
      const failure = first.type === 'turn_end' && first.end.outcome === 'failed' ? first.end.failure : undefined;
      return failure?.error_subtype === 'not_opened' ? failure.error_details : undefined;
    }
  } catch {
    // The session has the message, whatever became of the stream.
  }
  return undefined;
}
