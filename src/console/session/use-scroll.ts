/** Keeps the end of a conversation in view as it grows, unless the reader has gone elsewhere in it. */
import type { RefObject } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';

const NEAR_PIXELS = 40;

/** Where a reader is who has left the end. It names a row, since rows may have other heights when they come back. */
export interface Bookmark {
  place?: { row: number; offset: number };
}

interface Scroll {
  ref: RefObject<HTMLDivElement | null>;
  isAtEnd: boolean;
  goToEnd(): void;
}

/** `first` changes when earlier content is put on top, which must not move what the reader looks at. */
export function useScroll(bookmark: Bookmark, first: unknown): Scroll {
  const ref = useRef<HTMLDivElement>(null);
  const follows = useRef(!bookmark.place);
  const fromEnd = useRef<number>(undefined);
  const [isAtEnd, setAtEnd] = useState(follows.current);

  useLayoutEffect(() => {
    const box = ref.current;
    const content = box?.firstElementChild;
    if (!box || !content) return undefined;
    const offsetOf = (row: Element): number => row.getBoundingClientRect().top - box.getBoundingClientRect().top;
    const marked = bookmark.place && content.children[bookmark.place.row];
    box.scrollTop = marked ? offsetOf(marked) - (bookmark.place?.offset ?? 0) : box.scrollHeight;

    let top = box.scrollTop;
    const note = (): void => {
      if (!box.isConnected) return;
      const isNear = box.scrollHeight - box.scrollTop - box.clientHeight < NEAR_PIXELS;
      // Content may have grown since the scroll that is heard of here, so only a move upwards ends the following.
      follows.current = isNear || (follows.current && box.scrollTop >= top);
      top = box.scrollTop;
      fromEnd.current = box.scrollHeight - top;
      setAtEnd(follows.current);
      const rows = follows.current ? [] : [...content.children];
      const row = rows.find((each) => offsetOf(each) + each.clientHeight > 0);
      bookmark.place = row && { row: rows.indexOf(row), offset: offsetOf(row) };
    };
    const resizes = new ResizeObserver(() => {
      if (follows.current) box.scrollTop = box.scrollHeight;
      note();
    });
    for (const element of [box, content]) resizes.observe(element);
    box.addEventListener('scroll', note);
    // A call that is unfolded opens downwards from where it was clicked.
    box.addEventListener('click', ({ target }) => {
      if (target instanceof Element && target.closest('summary')) follows.current = false;
    });
    return () => resizes.disconnect();
  }, []);

  useLayoutEffect(() => {
    if (ref.current && fromEnd.current !== undefined)
      ref.current.scrollTop = ref.current.scrollHeight - fromEnd.current;
  }, [first]);

  function goToEnd(): void {
    follows.current = true;
    if (ref.current) ref.current.scrollTop = ref.current.scrollHeight;
  }
  return { ref, isAtEnd, goToEnd };
}
