/** Undoing, forking and deleting a session. Each asks first, in a dialog. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SessionSummary } from '../../contract/pages.js';
import { useMay } from '../data/account.js';
import { post, request, sessionPath, withQuery } from '../data/http.js';
import { LIST_LINK, navigate, sessionLink } from '../data/route.js';
import { Choice, Confirm, DialogButton, Field } from '../parts/controls.js';
import { isUnfinished } from '../parts/state.js';
import { Undo } from './undo.js';

export function Actions({ summary }: { summary: SessionSummary }): VNode {
  const [maySend, mayApprove] = [useMay('send'), useMay('approve')];
  const hasBegun = summary.totals.steps > 0;
  return (
    <div class="actions">
      {mayApprove && hasBegun && (
        <DialogButton label="Undo…" title="Undo changes to files">
          {() => <Undo summary={summary} />}
        </DialogButton>
      )}
      {maySend && hasBegun && (
        <DialogButton label="Fork…" title="Fork this session">
          {() => <Fork summary={summary} />}
        </DialogButton>
      )}
      {mayApprove && (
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
        <Field
          label="After step"
          range={{ min: 1, max: totals.steps }}
          placeholder="The latest"
          value={step}
          onChange={setStep}
        />
      </div>
      <Choice label="Give it a copy of the files" isChosen={files} onChange={setFiles}>
        As they were after that step. Otherwise both work in one folder.
      </Choice>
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
