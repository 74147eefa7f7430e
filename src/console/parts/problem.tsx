/** Says what went wrong, where it did. */
import type { VNode } from 'preact';

export function Problem({ children }: { children?: string }): VNode | null {
  return children ? (
    <p class="problem" role="alert">
      {children}
    </p>
  ) : null;
}
