/** The token that this browser has signed in with. It is never a cookie, so no other site's request carries it. */
import { useEffect, useState } from 'preact/hooks';

const KEY = 'perdure-token';
const CHANGES = ['hashchange', 'storage'];

export function storedToken(): string | null {
  return localStorage.getItem(KEY);
}

/** Without a token, it signs out. */
export function setToken(token?: string): void {
  if (token) localStorage.setItem(KEY, token);
  else localStorage.removeItem(KEY);
  // A browser tells only the other tabs.
  dispatchEvent(new Event('storage'));
}

export function useToken(): string | null {
  const [token, set] = useState(currentToken);
  useEffect(() => {
    const listening = new AbortController();
    for (const change of CHANGES) addEventListener(change, () => set(currentToken()), listening);
    return () => listening.abort();
  }, []);
  return token;
}

/** A sign-in link's token is taken out of the address, so that nobody copies it along. */
function currentToken(): string | null {
  const linked = /^#token=(.+)/.exec(location.hash)?.[1];
  if (linked) {
    // A browser encodes only these of a token's characters, and any other % is the token's own.
    localStorage.setItem(KEY, linked.replace(/%(22|3C|3E|60)/g, decodeURIComponent));
    history.replaceState(null, '', location.pathname);
  }
  return storedToken();
}
