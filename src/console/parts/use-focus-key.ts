/** A key that goes to a field from anywhere on the page, except from where it could be typed. */
import type { RefObject } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

const TYPED_IN = 'input:not([type=range], [type=radio], [type=checkbox]), textarea, select';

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
