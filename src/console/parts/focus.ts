/** Where the keyboard's focus goes. */
import type { RefObject } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

const TYPED_IN = 'input:not([type=range], [type=radio], [type=checkbox]), textarea, select';

/** A key that goes to a field from anywhere on the page, except from where it could be typed. */
export function useFocusKey<Field extends HTMLElement>(key: string): RefObject<Field | null> {
  const field = useRef<Field>(null);
  useLayoutEffect(() => {
    const focus = (event: KeyboardEvent): void => {
      if (event.key !== key || event.ctrlKey || event.metaKey || document.activeElement?.matches(TYPED_IN)) return;
      event.preventDefault();
      field.current?.focus();
    };
    addEventListener('keydown', focus);
    return () => removeEventListener('keydown', focus);
  }, [key]);
  return field;
}

/** When the focused control is removed, as "Show more" and an approval are, the focus goes to what has taken its place. */
export function keepFocusInPlace(): void {
  /** The focused element and its ancestors, each with the element before it. */
  let trail: { element: Element; before: Element | null }[] = [];
  addEventListener('focusin', (event) => {
    const elements = event.composedPath().filter((target) => target instanceof Element);
    trail = elements.map((element) => ({ element, before: element.previousElementSibling }));
  });
  new MutationObserver(() => {
    const kept = trail.findIndex(({ element }) => element.isConnected);
    if (kept < 1 || document.activeElement !== document.body) return;
    const [parent, before] = [trail[kept]?.element, trail[kept - 1]?.before];
    const heir = (before?.isConnected ? before.nextElementSibling : parent?.firstElementChild) ?? parent;
    if (!(heir instanceof HTMLElement)) return;
    if (heir.tabIndex < 0) heir.tabIndex = -1;
    heir.focus({ preventScroll: true });
  }).observe(document.body, { childList: true, subtree: true });
}
