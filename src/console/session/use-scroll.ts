/** Keeps the end of a conversation in view as it grows, unless the reader has gone elsewhere in it. */
import type { RefObject } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

const NEAR_PIXELS = 40;

/** `first` changes when earlier content is put on top, which must not move what the reader looks at. */
export function useScrollFromEnd(first: unknown): RefObject<HTMLDivElement | null> {
  const ref = useRef<HTMLDivElement>(null);
  const fromEnd = useRef(0);

  useLayoutEffect(() => {
    const box = ref.current;
    if (!box?.firstElementChild) return undefined;
    let follows = true;
    let top = box.scrollTop;
    const isAtEnd = (): boolean => box.scrollHeight - box.scrollTop - box.clientHeight < NEAR_PIXELS;
    const note = (): void => {
      // Content may have grown since the scroll that is heard of here, so only a move upwards ends the following.
      follows = isAtEnd() || (follows && box.scrollTop >= top);
      top = box.scrollTop;
      fromEnd.current = box.scrollHeight - top;
    };
    const resizes = new ResizeObserver(() => {
      if (follows) box.scrollTop = box.scrollHeight;
      note();
    });
    for (const element of [box, box.firstElementChild]) resizes.observe(element);
    box.addEventListener('scroll', note);
    // A call that is unfolded opens downwards from where it was clicked.
    box.addEventListener('click', ({ target }) => {
      if (target instanceof Element && target.closest('summary')) follows = false;
    });
    return () => resizes.disconnect();
  }, []);

  useLayoutEffect(() => {
    if (ref.current) ref.current.scrollTop = ref.current.scrollHeight - fromEnd.current;
  }, [first]);
  return ref;
}
