/** Saves stored data as a file. A plain link could not send the token. */
import type { VNode } from 'preact';
import { request, sessionPath } from '../data/http.js';
import { useAction } from '../data/use-action.js';
import { Problem } from '../parts/problem.js';

export function Download({ session, dataRef, label }: { session: string; dataRef: string; label: string }): VNode {
  const { run, busy, problem } = useAction();
  async function save(): Promise<void> {
    const response = await request(sessionPath(session, 'data', dataRef));
    const href = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement('a'), { href, download: `${dataRef}.txt` }).click();
    URL.revokeObjectURL(href);
  }
  return (
    <div>
      <button type="button" disabled={busy} onClick={() => run(save)}>
        {label}
      </button>
      <Problem>{problem}</Problem>
    </div>
  );
}
