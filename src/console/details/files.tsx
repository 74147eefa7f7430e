/** The files that a session changed. Each opens to its diff. */
import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { ChangedFile, Changes } from '../../contract/files.js';
import { get, sessionPath, withQuery } from '../data/http.js';
import { useLoaded } from '../data/use-loaded.js';
import { Diff } from '../parts/diff.js';
import { plural, revealed } from '../parts/format.js';
import { Icon } from '../parts/icon.js';
import { Problem } from '../parts/problem.js';

const FIRST_FILES = 100;

type Patched = Changes & { patch: string };

/** `version` changes when the files may have. */
export function Files({ session, version }: { session: string; version: string }): VNode {
  const path = withQuery(sessionPath(session, 'diff'), { patch: 'false' });
  const { value: changes, error } = useLoaded(`${path} ${version}`, (signal) => get<Changes>(path, signal));
  const [opened, setOpened] = useState<string>();
  const [limit, setLimit] = useState(FIRST_FILES);
  const files = changes?.files ?? [];
  return (
    <section aria-label="Changed files">
      <h2>Changed files {changes && files.length > 0 && <Counts {...changes} />}</h2>
      {files.slice(0, limit).map((file) => (
        <button key={file.path} type="button" class="line" title={file.status} onClick={() => setOpened(file.path)}>
          <span class="name">{revealed(file.path)}</span>
          {file.binary ? <small>binary</small> : <Counts {...file} />}
        </button>
      ))}
      {files.length > limit && (
        <button type="button" onClick={() => setLimit(Infinity)}>
          Show {plural(files.length - limit, 'more file')}
        </button>
      )}
      <small>
        {error?.message ?? (changes?.warnings.join(' ') || (changes?.files.length === 0 && 'None so far.'))}
      </small>
      {opened !== undefined && <FileDiff session={session} file={opened} onClose={() => setOpened(undefined)} />}
    </section>
  );
}

function Counts({ added, removed }: Pick<ChangedFile, 'added' | 'removed'>): VNode {
  return (
    <span class="counts">
      <ins>+{added}</ins> <del>−{removed}</del>
    </span>
  );
}

function FileDiff({ session, file, onClose }: { session: string; file: string; onClose(): void }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const { value: lines, error } = useLoaded(file, async (signal) =>
    linesOf(file, await get<Patched>(sessionPath(session, 'diff'), signal)),
  );
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={file} onClose={onClose}>
      <header>
        <strong>{revealed(file)}</strong>
        <button type="button" class="bare" aria-label="Close" onClick={() => dialog.current?.close()}>
          <Icon name="cross" />
        </button>
      </header>
      <Problem>{error?.message}</Problem>
      {lines && <Diff lines={lines} />}
    </dialog>
  );
}

/** The patch has the files in the order of the list. One that changed its type has two parts with the same heading. */
function linesOf(file: string, { files, patch }: Patched): string[] {
  const parts = new Map<string, string[]>();
  for (const part of `\n${patch}`.replace(/\n$/, '').split('\ndiff --git ').slice(1)) {
    const [heading = '', ...lines] = part.split('\n');
    const firstHunk = lines.findIndex((line) => line.startsWith('@@'));
    parts.set(heading, [...(parts.get(heading) ?? []), ...lines.slice(Math.max(0, firstHunk))]);
  }
  return [...parts.values()][files.findIndex(({ path }) => path === file)] ?? ['This file is no longer changed.'];
}
