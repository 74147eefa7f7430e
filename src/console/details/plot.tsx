/** Context size above cost, by step, with recoveries marked. The pointer or the arrow keys pick a step to read. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Step, StepPage } from '../../contract/pages.js';
import { recoveryLabel } from '../../policy/labels.js';
import { grouped } from '../../policy/text.js';
import { sessionPath, withQuery } from '../data/http.js';
import { useLoaded } from '../data/loading.js';
import { Loading } from '../parts/controls.js';
import { compact, dollars } from '../parts/format.js';

const WIDTH = 280;
const HEIGHT = 178;
const MARKS_Y = 7;
const CONTEXT = { top: 34, bottom: 100 };
const COST = { top: 124, bottom: 162 };

/** Shapes differ as well as colours. Each is drawn about the point that it follows. */
const MARKS = [
  { name: 'compaction', shape: 'm0-5 5 5-5 5-5-5z', isAt: (step: Step) => step.compacted || has(step, 'compact') },
  { name: 'escalation', shape: 'm0-4.5 5 9h-10z', isAt: (step: Step) => has(step, 'escalate') },
  { name: 'downgrade', shape: 'm0 4.5 5-9h-10z', isAt: (step: Step) => has(step, 'downgrade') },
];

/** A page of steps at a time, from the end. `version` changes when there are new steps. */
export function Steps({ session, version }: { session: string; version: number }): VNode {
  const [pages, setPages] = useState<string[]>([]);
  const path = withQuery(sessionPath(session, 'steps'), { page: pages.at(-1) });
  const loaded = useLoaded<StepPage>(path, { version });
  const { value } = loaded;
  const next = value?.next;
  return (
    <section aria-label="Context and cost">
      <h2>Context and cost</h2>
      <Loading of={loaded} />
      {value && (value.steps.length > 0 ? <Plot steps={value.steps} /> : <small>No steps yet.</small>)}
      {(next || pages.length > 0) && (
        <div class="actions">
          <button type="button" aria-disabled={!next} onClick={() => next && setPages([...new Set([...pages, next])])}>
            Earlier
          </button>
          <button type="button" aria-disabled={pages.length === 0} onClick={() => setPages(pages.slice(0, -1))}>
            Later
          </button>
        </div>
      )}
    </section>
  );
}

function Plot({ steps }: { steps: Step[] }): VNode {
  const [picked, setPicked] = useState<number>();
  const index = Math.min(picked ?? Infinity, steps.length - 1);
  const slot = WIDTH / steps.length;
  const x = (at: number): number => (at + 0.5) * slot;
  const context = scale(
    steps.map(({ contextTokens }) => contextTokens),
    CONTEXT,
  );
  const cost = scale(
    steps.map(({ costUsd }) => costUsd),
    COST,
  );
  const isUnpriced = cost.most === 0 && steps.some((step) => step.unpricedRequests);
  const line = context.heights.map((y, at) => `${x(at)},${y}`).join(' ');
  const bars = cost.heights.map((y, at) => `M${x(at)} ${COST.bottom}V${y}`).join('');
  const point = ({ clientX, currentTarget }: PointerEvent & { currentTarget: Element }): void => {
    const { left, width } = currentTarget.getBoundingClientRect();
    setPicked(Math.max(0, Math.floor(((clientX - left) / width) * steps.length)));
  };
  // A finger leaves as soon as it is lifted, and its step stays picked.
  const leave = ({ pointerType }: PointerEvent): void => {
    if (pointerType === 'mouse') setPicked(undefined);
  };

  return (
    <figure class="plot">
      <div onPointerDown={point} onPointerMove={point} onPointerLeave={leave}>
        <svg viewBox={`0 0 ${WIDTH} ${HEIGHT}`} role="img" aria-label="Context size and cost by step">
          <path
            class="grid"
            d={[CONTEXT, COST].map(({ top, bottom }) => `M0 ${top}H${WIDTH}M0 ${bottom}H${WIDTH}`).join('')}
          />
          <polygon class="area" points={`${x(0)},${CONTEXT.bottom} ${line} ${x(steps.length - 1)},${CONTEXT.bottom}`} />
          <polyline class="context" points={line} />
          <path class="cost" d={bars} stroke-width={Math.min(14, slot < 2 ? slot : slot * 0.6)} />
          {steps.flatMap((step, at) =>
            MARKS.filter(({ isAt }) => isAt(step)).map(({ name, shape }, stacked) => (
              <g key={`${at} ${name}`} class={`mark ${name}`}>
                <line x1={x(at)} x2={x(at)} y1={MARKS_Y} y2={COST.bottom} />
                <path d={`M${x(at)} ${MARKS_Y + stacked * 11}${shape}`} />
              </g>
            )),
          )}
          <circle cx={x(index)} cy={context.heights[index]} r="3.5" />
          <text y={CONTEXT.top - 5}>{compact(context.most)} tokens</text>
          <text y={COST.top - 5}>{isUnpriced ? 'cost unknown' : `${dollars({ costUsd: cost.most })} a step`}</text>
          <text y={HEIGHT - 2}>step {grouped(steps[0]?.step ?? 0)}</text>
          <text x={WIDTH} y={HEIGHT - 2} text-anchor="end">
            {grouped(steps.at(-1)?.step ?? 0)}
          </text>
        </svg>
        <input
          type="range"
          aria-label="Step"
          max={steps.length - 1}
          value={index}
          onInput={(event) => setPicked(event.currentTarget.valueAsNumber)}
        />
      </div>
      <ul class="legend">
        {MARKS.map(({ name, shape }) => (
          <li key={name}>
            <svg class={name} viewBox="-6 -6 12 12" aria-hidden="true">
              <path d={`M0 0${shape}`} />
            </svg>
            {name}
          </li>
        ))}
      </ul>
      {steps[index] && <Reading step={steps[index]} />}
    </figure>
  );
}

function Reading({ step: { step, contextTokens, recoveries, ...cost } }: { step: Step }): VNode {
  return (
    <figcaption>
      <strong>Step {grouped(step)}</strong> · {grouped(contextTokens)} tokens · {dollars(cost)}
      {recoveries.map((recovery, index) => (
        <small key={index}>{recoveryLabel(recovery)}</small>
      ))}
    </figcaption>
  );
}

function has({ recoveries }: Step, type: Step['recoveries'][number]['type']): boolean {
  return recoveries.some((recovery) => recovery.type === type);
}

/** The largest value reaches the band's top. */
function scale(values: number[], { top, bottom }: typeof CONTEXT): { most: number; heights: number[] } {
  const most = Math.max(...values);
  return { most, heights: values.map((value) => bottom - (value / (most || 1)) * (bottom - top)) };
}
