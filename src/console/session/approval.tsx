/** A call that waits for a person. It can be approved only once all of its input is on the page. */
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { PendingCall } from '../../contract/pages.js';
import type { PendingApproval } from '../../contract/result.js';
import { useMay } from '../data/account.js';
import { useDraft } from '../data/drafts.js';
import { post, sessionPath } from '../data/http.js';
import { useAction, useLoaded } from '../data/loading.js';
import { sessionLink } from '../data/route.js';
import { Loading, Problem } from '../parts/controls.js';
import { CallInput, Revealed } from '../parts/verbatim.js';

export function Approval({ session, approval }: { session: string; approval: PendingApproval }): VNode {
  const path = sessionPath(session, 'approvals', approval.id);
  const loaded = useLoaded<PendingCall>(path);
  const call = loaded.value;
  const input = useMemo(() => call && <CallInput tool={call.tool} input={call.input} />, [call]);
  const [reason, setReason] = useDraft(`reason ${path}`, '');
  const { run, busy, problem } = useAction();
  const answer = (body: object) => (): void => run(() => post(path, body).then(() => setReason('')));
  const deny = answer({ allow: false, reason: reason || undefined });
  const rules = approval.rules.join(', ');
  return (
    <section class="prompt" aria-label="Approval">
      <h2 aria-live="polite">
        Allow this <Revealed text={approval.tool} /> call?
      </h2>
      <p class="muted">
        {approval.session !== session && <a href={sessionLink(approval.session)}>A subagent asks. </a>}
        <Revealed text={approval.reason} /> {call?.rewritten && 'A hook has replaced the input that the model wrote.'}
      </p>
      {input ?? (
        <pre>
          <Revealed text={approval.label} />
        </pre>
      )}
      <Loading of={loaded} />
      <Problem>{problem}</Problem>
      {useMay('approve') ? (
        <div class="actions">
          <button type="button" class="primary" disabled={busy || !call} onClick={answer({ allow: true })}>
            Approve
          </button>
          {rules && (
            <button type="button" disabled={busy || !call} onClick={answer({ allow: true, always: true })}>
              Always
            </button>
          )}
          <button type="button" disabled={busy} onClick={deny}>
            Deny
          </button>
          <input
            aria-label="Reason for denying"
            placeholder="Why not? (optional)"
            maxLength={4000}
            value={reason}
            onInput={(event) => setReason(event.currentTarget.value)}
            onKeyDown={(event) => event.key === 'Enter' && !event.isComposing && deny()}
          />
          {rules && (
            <small>
              “Always” allows <Revealed text={rules} /> for the rest of the session.
            </small>
          )}
        </div>
      ) : (
        <small>Your token may not approve calls.</small>
      )}
    </section>
  );
}
