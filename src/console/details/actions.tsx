/** Forking and deleting a session. Each asks first, in a dialog. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SessionSummary } from '../../contract/pages.js';
import { useMay } from '../data/account.js';
import { post, request, sessionPath, withQuery } from '../data/http.js';
import { LIST_LINK, navigate, sessionLink } from '../data/route.js';
import { Confirm, DialogButton } from '../parts/controls.js';
import { isUnfinished } from '../parts/state.js';

export function Actions({ summary }: { summary: SessionSummary }): VNode {
  const [mayFork, mayDelete] = [useMay('send') && summary.totals.steps > 0, useMay('approve')];
  return (
    <div class="actions">
      {mayFork && (
        <DialogButton label="Fork…" title="Fork this session">
          {() => <Fork summary={summary} />}
        </DialogButton>
      )}
      {mayDelete && (
        <DialogButton label="Delete…" title="Delete this session?">
          {() => <Delete summary={summary} />}
        </DialogButton>
      )}
    </div>
  );
}

function Fork({ summary: { id, totals } }: { summary: SessionSummary }): VNode {
  const [step, setStep] = useState('');
  const [files, setFiles] = useState(false);
  async function fork(): Promise<void> {
    const options = { step: step === '' ? undefined : Number(step), files };
    navigate(sessionLink((await post<{ sessionId: string }>(sessionPath(id, 'forks'), options)).sessionId));
  }
  return (
    <Confirm label="Fork" onConfirm={fork}>
      <p>A new session goes on from this conversation. This one stays as it is.</p>
      <div class="settings">
        <label>
          After step
          <input
            type="number"
            min={1}
            max={totals.steps}
            placeholder="The latest"
            value={step}
            onInput={(event) => setStep(event.currentTarget.value)}
          />
        </label>
      </div>
      <label class="option">
        <input type="checkbox" checked={files} onChange={(event) => setFiles(event.currentTarget.checked)} />
        <span>
          Give it a copy of the files <small>As they were after that step. Otherwise both work in one folder.</small>
        </span>
      </label>
    </Confirm>
  );
}

function Delete({ summary }: { summary: SessionSummary }): VNode {
  // An idle session has a workflow too. A turn that begins after the dialog opens is not ended unasked.
  const [isInTurn] = useState(isUnfinished(summary));
  const force = isInTurn || summary.state === 'idle' ? 'true' : undefined;
  const remove = (): Promise<void> =>
    request(withQuery(sessionPath(summary.id), { force }), { method: 'DELETE' }, () => navigate(LIST_LINK));
  return (
    <Confirm label={isInTurn ? 'Stop and delete' : 'Delete'} isDestructive onConfirm={remove}>
      <p>
        The conversation, its subagents and its checkpoints are removed for good, so its changes can no longer be
        undone.
        {isInTurn && ' Its turn is still under way.'}
      </p>
    </Confirm>
  );
}
