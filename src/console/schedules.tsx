/** The page of schedules: each with its next firing, and the means to make, pause and delete one. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SessionInput } from '../contract/input.js';
import type { Schedule, ScheduleChange } from '../contract/operations.js';
import { useDraft } from './data/drafts.js';
import { post, request } from './data/http.js';
import { useAction, useLoaded } from './data/loading.js';
import { BackToList, Confirm, DialogButton, Field, Loading, Problem } from './parts/controls.js';
import { moment } from './parts/format.js';
import { Revealed } from './parts/verbatim.js';
import { Settings, withoutBlanks } from './session/new-session.js';

/** Temporal's list of schedules runs a moment behind, so even the reader's own change shows only by asking again. */
const REFRESH_MS = 1500;

const BLANK = { id: '', prompt: '', when: '', timeZone: '', session: '', input: {} as SessionInput };

export function Schedules(): VNode {
  const loaded = useLoaded<{ schedules: Schedule[] }>('v1/schedules', { everyMs: REFRESH_MS });
  const schedules = loaded.value?.schedules.toSorted((a, b) => a.id.localeCompare(b.id));
  return (
    <main class="schedules">
      <BackToList />
      <header>
        <h1>Schedules</h1>
        <DialogButton label="New schedule…" title="New schedule">
          {(close) => <NewSchedule onDone={close} />}
        </DialogButton>
      </header>
      <Loading of={loaded} />
      {schedules?.length === 0 && <p class="muted">None yet. A schedule sends a prompt on a timetable.</p>}
      <ul>
        {schedules?.map((schedule) => (
          <Listed key={schedule.id} schedule={schedule} />
        ))}
      </ul>
    </main>
  );
}

function pathOf(id: string): string {
  return `v1/schedules/${encodeURIComponent(id)}`;
}

function Listed({ schedule: { id, when, prompt, paused, next } }: { schedule: Schedule }): VNode {
  const { run, busy, problem } = useAction();
  const change: ScheduleChange = paused ? 'resume' : 'pause';
  return (
    <li aria-label={id}>
      <div class="heading">
        <h2>{id}</h2>
        <p>
          <span class={`state ${next ? 'busy' : 'quiet'}`}>
            {next ? <time dateTime={next}>Next {moment(next)}</time> : paused ? 'Paused' : 'No more firings'}
          </span>
          <span>{when}</span>
        </p>
      </div>
      <div class="actions">
        <button type="button" aria-disabled={busy} onClick={() => run(() => post(`${pathOf(id)}/${change}`))}>
          {paused ? 'Resume' : 'Pause'}
        </button>
        <DialogButton label="Delete…" title={`Delete the schedule ${id}?`}>
          {(close) => (
            <Confirm label="Delete" isDestructive onConfirm={() => request(pathOf(id), { method: 'DELETE' }, close)}>
              <p>It will not fire again. The sessions that it has started stay.</p>
            </Confirm>
          )}
        </DialogButton>
      </div>
      <p>
        <Revealed text={prompt} />
      </p>
      <Problem>{problem}</Problem>
    </li>
  );
}

function NewSchedule({ onDone }: { onDone(): void }): VNode {
  const [draft, setDraft] = useDraft('schedule', BLANK);
  const [warnings, setWarnings] = useState<string[]>();
  const bound = (name: Exclude<keyof typeof BLANK, 'input'>): { value: string; onChange(value: string): void } => ({
    value: draft[name],
    onChange: (value) => setDraft({ ...draft, [name]: value }),
  });
  const when = draft.when.trim().replace(/^every\s+/i, '');
  const isInterval = /^[\d.]+\s*[a-z]*$/i.test(when);
  const ownZone = Intl.DateTimeFormat().resolvedOptions().timeZone;

  async function create(): Promise<void> {
    const created = await post<{ warnings: string[] }>(pathOf(draft.id.trim()), {
      ...(isInterval ? { every: when } : { cron: when, timeZone: draft.timeZone.trim() || ownZone }),
      session: draft.session.trim() || undefined,
      input: { ...withoutBlanks(draft.input), prompt: draft.prompt },
    });
    setDraft(BLANK);
    if (created.warnings.length > 0) setWarnings(created.warnings);
    else onDone();
  }

  if (warnings) return <p role="status">The schedule was created. {warnings.join(' ')}</p>;
  return (
    <Confirm label="Create" onConfirm={create}>
      <div class="settings">
        <Field label="Name" required pattern=".*[^.\s].*" {...bound('id')} />
        <Field label="Session" placeholder="A new one each time" {...bound('session')} />
        <label class="whole">
          Prompt
          <textarea
            required
            rows={3}
            value={draft.prompt}
            onInput={(event) => bound('prompt').onChange(event.currentTarget.value)}
          />
        </label>
        <Field label="Interval or cron line" required placeholder="30m, or 0 7 * * 1-5" {...bound('when')} />
        <Field label="Time zone" disabled={isInterval} placeholder={ownZone} {...bound('timeZone')} />
      </div>
      <Settings input={draft.input} onChange={(input) => setDraft({ ...draft, input })} />
    </Confirm>
  );
}
