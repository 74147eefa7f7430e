/** A turn's answer or failure, with what it cited and cost. */
import type { VNode } from 'preact';
import type { TurnEnd } from '../../contract/result.js';
import { sourceLabel } from '../../policy/labels.js';
import { dollars, plural } from '../parts/format.js';
import { OutsideLink } from '../parts/link.js';
import { Markdown } from '../parts/markdown.js';
import { Download } from './download.js';

const OUTCOMES = { answered: 'Answered', interrupted: 'Interrupted', failed: 'Failed' };

export function TurnEndView({ end, session }: { end: TurnEnd; session: string }): VNode {
  const figures = [OUTCOMES[end.outcome], plural(end.steps, 'step'), dollars(end.costUsd), end.model];
  return (
    <div class="turn-end">
      {end.text && <Markdown text={end.text} />}
      {end.textRef && <Download session={session} dataRef={end.textRef} label="Save the whole answer" />}
      {end.sources && (
        <ol class="sources" aria-label="Sources">
          {end.sources.map((source) => (
            <li key={sourceLabel(source)}>
              <OutsideLink to={source.url}>{sourceLabel(source)}</OutsideLink>
            </li>
          ))}
        </ol>
      )}
      {end.outcome === 'failed' && (
        <p class="problem">
          <strong>{end.failure.error}</strong> {end.failure.error_details}
        </p>
      )}
      <p class="rule">{figures.filter(Boolean).join(' · ')}</p>
    </div>
  );
}
