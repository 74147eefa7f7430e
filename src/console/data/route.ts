/** The page that is shown. It is in the address's fragment, so the server needs no route for it. */
import { useLayoutEffect, useState } from 'preact/hooks';

export type Route = { page: 'list' | 'new' } | { page: 'session'; id: string };

export const LIST_LINK = '#/';
export const NEW_LINK = '#new';

export function sessionLink(id: string): string {
  return `#${new URLSearchParams({ session: id })}`;
}

/** The page is drawn before the next key is heard, which a change of `location.hash` does not ensure. */
export function navigate(link: string, state: { isTyping?: boolean } = {}): void {
  // A dialog's place in the history is of no use once its page is left.
  history[history.state?.isDialog ? 'replaceState' : 'pushState'](state, '', link);
  dispatchEvent(new Event('hashchange'));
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
  return id ? { page: 'session', id } : { page: hash === NEW_LINK ? 'new' : 'list' };
}
