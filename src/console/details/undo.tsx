/** Taking back a session's changes to files. The dialog first shows a dry run, and then what was done. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Undone, UndoOptions } from '../../contract/files.js';
import type { SessionSummary } from '../../contract/pages.js';
import { SKIP_REASONS, undoTargetName } from '../../view/undo.js';
import { newId } from '../data/drafts.js';
import { post, sessionPath } from '../data/http.js';
import { useLoaded } from '../data/loading.js';
import { Choice, Confirm, Field, Loading } from '../parts/controls.js';
import { plural } from '../parts/format.js';
import { Revealed } from '../parts/verbatim.js';

export function Undo({ summary: { id, state, turns, totals } }: { summary: SessionSummary }): VNode {
  const [step, setStep] = useState('');
  const [force, setForce] = useState(false);
  const [done, setDone] = useState<Undone>();
  const [staleCount, setStaleCount] = useState(0);
  // A second undo would take back the first. With one key, trying again after a lost answer only fetches that answer.
  const [key] = useState(newId);
  const options: UndoOptions = { to: step === '' ? undefined : Number(step), force, key };
  const ask = (dryRun: boolean): Promise<Undone> => post(sessionPath(id, 'undo'), { ...options, dryRun });

  const version = [step, force, state, turns, staleCount].join();
  const { value, error } = useLoaded(done ? undefined : sessionPath(id, 'undo'), {
    version,
    read: async () => ({ version, plan: await ask(true) }),
  });
  const plan = value?.version === version && !error ? value.plan : undefined;

  async function undo(): Promise<void> {
    if (JSON.stringify(await ask(true)) === JSON.stringify(plan)) return setDone(await ask(false));
    setStaleCount(staleCount + 1);
    throw new Error('The files have changed meanwhile, so nothing was undone. Check the new list.');
  }

  if (done) return <Report undone={done} isDone />;
  return (
    <Confirm label="Undo" isDestructive={force} isReady={plan !== undefined && countOf(plan) > 0} onConfirm={undo}>
      <div class="settings">
        <Field
          label="Back to the end of step"
          range={{ min: 0, max: totals.steps }}
          placeholder="Before the last turn’s changes"
          value={step}
          onChange={setStep}
        />
      </div>
      <Choice label="Overwrite other people's changes" isChosen={force} onChange={setForce}>
        Otherwise a file that somebody has changed since is left alone.
      </Choice>
      {plan ? <Report undone={plan} /> : <Loading of={{ error }} />}
    </Confirm>
  );
}

function Report({ undone, isDone }: { undone: Undone; isDone?: boolean }): VNode {
  const { target, restored, removed, skipped, warnings = [] } = undone;
  const extent = `${undoTargetName(target)} in ${plural(countOf(undone), 'file')}`;
  const headline = isDone ? `Took back ${extent}. Another undo brings it back.` : `This takes back ${extent}.`;
  const nothing = skipped.length > 0 ? 'No file can be taken back.' : 'There is nothing to undo.';
  const fates = [
    ...skipped.map(({ path, reason }) => ({ path, fate: `left alone: ${SKIP_REASONS[reason]}`, kind: 'skipped' })),
    ...removed.map((path) => ({ path, fate: isDone ? 'removed' : 'will be removed', kind: 'removed' })),
    ...restored.map((path) => ({ path, fate: isDone ? 'restored' : 'will be restored', kind: 'restored' })),
  ];
  return (
    <div class="fates" aria-live="polite">
      <p>{countOf(undone) > 0 ? headline : nothing}</p>
      <ul>
        {fates.map(({ path, fate, kind }) => (
          <li key={`${kind} ${path}`} class={kind}>
            <span>
              <Revealed text={path} />
            </span>
            <small>{fate}</small>
          </li>
        ))}
      </ul>
      {warnings.map((warning) => (
        <small key={warning}>
          <Revealed text={warning} />
        </small>
      ))}
    </div>
  );
}

function countOf({ restored, removed }: Undone): number {
  return restored.length + removed.length;
}
