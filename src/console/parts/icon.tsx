/** Line icons on a grid of 16. They take the colour of their text, and say nothing to a screen reader. */
import type { VNode } from 'preact';

const RING = 'M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2';
const PATHS = {
  attach: 'M12.5 7.5 8 12a3 3 0 0 1-4.3-4.2l5-5a2 2 0 0 1 2.9 2.8l-4.9 4.9a1 1 0 0 1-1.4-1.4L9.5 5',
  back: 'M10 3 5 8l5 5',
  bell: 'M4 11V7a4 4 0 0 1 8 0v4l1 1H3zM6.7 14h2.6',
  branch: 'M4 2v4a4 4 0 0 0 4 4h5m-3-3 3 3-3 3',
  check: 'm3 8.5 3.2 3L13 4.5',
  clock: `${RING}m0 3v3l2 1.5`,
  cross: 'm4 4 8 8m0-8-8 8',
  done: `${RING}M5.5 8.2l1.8 1.8 3.2-3.6`,
  down: 'M8 3v10M4 9l4 4 4-4',
  external: 'M5 11l6-6M6 5h5v5',
  next: 'm6 4 4 4-4 4',
  plus: 'M8 3v10M3 8h10',
  recover: 'M13 8a5 5 0 1 1-1.7-3.8L13 5.7M13 2.5v3.2H9.8',
  ring: RING,
  send: 'M8 13V3M4 7l4-4 4 4',
  spinner: 'M8 2a6 6 0 1 1-6 6',
  stop: 'M4.5 4.5h7v7h-7z',
  warning: 'M8 2.5 14 13H2zM8 7v2.2M8 11.2v.1',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
