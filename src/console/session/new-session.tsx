/** Starts a session with its first message. What is left empty is as the worker's config says. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SessionInput } from '../../contract/input.js';
import { LIST_LINK, sessionLink } from '../data/route.js';
import { type Draft, send } from '../data/send.js';
import { Icon } from '../parts/icon.js';
import { Composer } from './composer.js';

const MODES: [SessionInput['permissionMode'], string][] = [
  [undefined, 'As configured'],
  ['default', 'Ask before changes'],
  ['acceptEdits', 'Accept edits'],
  ['plan', 'Plan only'],
];

export function NewSession(): VNode {
  const [input, setInput] = useState<SessionInput>({});

  async function start(draft: Draft): Promise<void> {
    const id = `web-${draft.id}`;
    await send(id, draft, input);
    location.hash = sessionLink(id);
  }
  const textField = (name: 'workspace' | 'model', label: string): VNode => (
    <label>
      {label}
      <input
        placeholder="As configured"
        onInput={(event) => setInput({ ...input, [name]: event.currentTarget.value.trim() || undefined })}
      />
    </label>
  );

  return (
    <div class="new-session">
      <a class="button bare back" href={LIST_LINK}>
        <Icon name="back" /> All sessions
      </a>
      <h1>Start a session</h1>
      <p class="muted">It carries on when you close this page, and when a worker dies.</p>
      <Composer placeholder="What should be done?" onSend={start} />
      <div class="settings">
        {textField('workspace', 'Workspace')}
        {textField('model', 'Model')}
        <label>
          Permissions
          <select
            onChange={(event) => setInput({ ...input, permissionMode: MODES[event.currentTarget.selectedIndex]?.[0] })}
          >
            {MODES.map(([, label]) => (
              <option key={label}>{label}</option>
            ))}
          </select>
        </label>
      </div>
    </div>
  );
}
