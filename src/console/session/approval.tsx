/** A call that waits for a person. It can be approved only once all of its input is on the page. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { PendingCall } from '../../contract/pages.js';
import type { PendingApproval } from '../../contract/result.js';
import { useMay } from '../data/caller.js';
import { get, post, sessionPath } from '../data/http.js';
import { sessionLink } from '../data/route.js';
import { useAction } from '../data/use-action.js';
import { useLoaded } from '../data/use-loaded.js';
import { revealed } from '../parts/format.js';
import { Problem } from '../parts/problem.js';
import { CallInput } from './call-input.js';

const RETRY_MS = 2000;

export function Approval({ session, approval }: { session: string; approval: PendingApproval }): VNode {
  const path = sessionPath(session, 'approvals', approval.id);
  const { value: call, error } = useLoaded(path, (signal) => get<PendingCall>(path, signal), { retryMs: RETRY_MS });
  const [reason, setReason] = useState('');
  const { run, busy, problem } = useAction();
  const answer = (body: object) => (): void => run(() => post(path, body));
  const deny = answer({ allow: false, reason: reason || undefined });
  const rules = revealed(approval.rules.join(', '));
  return (
    <section class="prompt" aria-label="Approval">
      <h2 aria-live="polite">Allow this {approval.tool} call?</h2>
      <p class="muted">
        {approval.session !== session && <a href={sessionLink(approval.session)}>A subagent asks. </a>}
        {revealed(approval.reason)} {call?.rewritten && 'A hook has replaced the input that the model wrote.'}
      </p>
      {call ? <CallInput tool={call.tool} input={call.input} /> : <pre>{revealed(approval.label)}</pre>}
      <Problem>{problem ?? error?.message}</Problem>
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
          {rules && <small>“Always” allows {rules} for the rest of the session.</small>}
        </div>
      ) : (
        <small>Your token may not approve calls.</small>
      )}
    </section>
  );
}
