/** A link that leaves the console. */
import type { ComponentChildren, VNode } from 'preact';

const SAFE = /^(https?:\/\/|mailto:)/i;

/** Any other address, such as `javascript:` or one of this server's own, leaves only the text. */
export function OutsideLink({ to = '', children }: { to?: string; children: ComponentChildren }): VNode {
  if (!SAFE.test(to)) return <span>{children}</span>;
  return (
    <a href={to} title={to} target="_blank" rel="noopener noreferrer">
      {children}
    </a>
  );
}
