/** The page that is shown. It is in the address's fragment, so the server needs no route for it. */
import { useLayoutEffect, useState } from 'preact/hooks';
import type { Message } from './drafts.js';

export type Route = { page: 'list' | 'new' | 'schedules' } | { page: 'session'; id: string };

export const LIST_LINK = '#/';
export const NEW_LINK = '#new';
export const SCHEDULES_LINK = '#schedules';

/** What the form for a new session tells that session's page. */
interface Handover {
  isTyping?: boolean;
  sent?: Message;
}

let handover: Handover = {};

export function sessionLink(id: string): string {
  return `#${new URLSearchParams({ session: id })}`;
}

/** The page is drawn before the next key is heard, which a change of `location.hash` does not ensure. */
export function navigate(link: string, given: Handover = {}): void {
  handover = given;
  // A dialog's place in the history is of no use once its page is left.
  history[history.state?.isDialog ? 'replaceState' : 'pushState'](null, '', link);
  dispatchEvent(new Event('hashchange'));
}

/** What `navigate` was given for the page that is first drawn now. Any later page gets nothing. */
export function useHandover(): Handover {
  const [taken] = useState(handover);
  handover = {};
  return taken;
}

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useLayoutEffect(() => {
    const update = (): void => setHash(location.hash);
    addEventListener('hashchange', update);
    update();
    return () => removeEventListener('hashchange', update);
  }, []);
  const id = new URLSearchParams(hash.slice(1)).get('session');
  if (id) return { page: 'session', id };
  return { page: hash === NEW_LINK ? 'new' : hash === SCHEDULES_LINK ? 'schedules' : 'list' };
}
