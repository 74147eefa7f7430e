/** The page that is shown. It is in the address's fragment, so the server needs no route for it. */
import { useEffect, useState } from 'preact/hooks';

export type Route = { page: 'list' | 'new' } | { page: 'session'; id: string };

export const LIST_LINK = '#/';
export const NEW_LINK = '#new';

export function sessionLink(id: string): string {
  return `#${new URLSearchParams({ session: id })}`;
}

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const update = (): void => setHash(location.hash);
    addEventListener('hashchange', update);
    update();
    return () => removeEventListener('hashchange', update);
  }, []);
  const id = new URLSearchParams(hash.slice(1)).get('session');
  return id ? { page: 'session', id } : { page: hash === NEW_LINK ? 'new' : 'list' };
}
