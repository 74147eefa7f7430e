/** The files that a session changed. Each opens to its diff. */
import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { ChangedFile, Changes } from '../../contract/files.js';
import { sessionPath, withQuery } from '../data/http.js';
import { useLoaded } from '../data/loading.js';
import { Dialog, Loading } from '../parts/controls.js';
import { plural } from '../parts/format.js';
import { Diff, Revealed } from '../parts/verbatim.js';

const FIRST_FILES = 100;
const FIRST_LINES = 1000;

interface Props {
  session: string;
  /** It changes when the files may have. */
  version: string;
}

export function Files({ session, version }: Props): VNode {
  const loaded = useLoaded<Changes>(withQuery(sessionPath(session, 'diff'), { patch: 'false' }), { version });
  const [opened, setOpened] = useState<string>();
  const [limit, setLimit] = useState(FIRST_FILES);
  const { value: changes, error } = loaded;
  const files = changes?.files ?? [];
  return (
    <section aria-label="Changed files">
      <h2>Changed files {changes && files.length > 0 && <Counts {...changes} />}</h2>
      {files.slice(0, limit).map((file) => (
        <button key={file.path} type="button" class="line" onClick={() => setOpened(file.path)}>
          <span class="name">
            <Revealed text={file.path} />
          </span>
          {file.status !== 'modified' && <small>{file.status}</small>}
          {file.binary ? <small>binary</small> : <Counts {...file} />}
        </button>
      ))}
      {files.length > limit && (
        <button type="button" onClick={() => setLimit(Infinity)}>
          Show {plural(files.length - limit, 'more file')}
        </button>
      )}
      {/* A session without checkpoints is nothing to be alarmed at. */}
      {error?.status === 409 ? <small>{error.message}</small> : <Loading of={loaded} />}
      {changes && <small>{changes.warnings.join(' ') || (files.length === 0 && 'None so far.')}</small>}
      {opened !== undefined && (
        <Dialog title={opened} isWide onClose={() => setOpened(undefined)}>
          <FileDiff session={session} version={version} path={opened} />
        </Dialog>
      )}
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

function FileDiff({ session, version, path }: Props & { path: string }): VNode {
  const loaded = useLoaded<Changes & { patch: string }>(withQuery(sessionPath(session, 'diff'), { path }), { version });
  const [limit, setLimit] = useState(FIRST_LINES);
  const { files = [], patch = '' } = loaded.value ?? {};
  const lines = useMemo(() => hunksOf(patch), [patch]);
  const remark = loaded.value && remarkOn(files[0], patch);
  return (
    <>
      <Loading of={loaded} />
      {remark && <p class="muted">{remark}</p>}
      {lines.length > 0 && <Diff lines={lines.slice(0, limit)} />}
      {lines.length > limit && (
        <button type="button" onClick={() => setLimit(Infinity)}>
          Show {plural(lines.length - limit, 'more line')}
        </button>
      )}
    </>
  );
}

/** The patch without git's headers. A file that changed its type has two parts, each with its own. */
function hunksOf(patch: string): string[] {
  let isInHunk = false;
  return patch.split('\n').flatMap((line) => {
    const [, before, after] = /^@@ -(\d+)\S* \+(\d+)/.exec(line) ?? [];
    isInHunk = before !== undefined || (isInHunk && !line.startsWith('diff --git '));
    if (before !== undefined) return before === '0' || after === '0' ? [] : [`Line ${after}`];
    return isInHunk && line !== '' ? [line] : [];
  });
}

/** What the lines do not say. */
function remarkOn(file: ChangedFile | undefined, patch: string): string {
  if (!file) return 'This file is no longer changed.';
  if (file.binary) return `This binary file was ${file.status}.`;
  if (file.status !== 'modified')
    return `This ${file.added + file.removed === 0 ? 'empty ' : ''}file was ${file.status}.`;
  const mode = /\nnew mode \d{3}(\d{3})\n/.exec(patch)?.[1];
  const isEmptied = file.added === 0 && /\n@@ -\S+ \+0,0 @@/.test(patch);
  return [isEmptied && 'This file was emptied.', mode && `Its mode is now ${mode}.`].filter(Boolean).join(' ');
}
