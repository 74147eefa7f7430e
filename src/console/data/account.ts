/** Who is signed in. The token is never a cookie, so no other site's request carries it. */
import { createContext } from 'preact';
import { useContext } from 'preact/hooks';

const TOKEN_KEY = 'perdure-token';

/** Each may do all that those before it may. */
const ROLES = ['read', 'send', 'approve'] as const;
type Role = (typeof ROLES)[number];

export interface Caller {
  name: string;
  role: Role;
}

export const CallerContext = createContext<Caller>({ name: '', role: 'read' });

/** The server enforces roles. The console only leaves out what would be refused. */
export function useMay(needed: Role): boolean {
  return ROLES.indexOf(useContext(CallerContext).role) >= ROLES.indexOf(needed);
}

export function storedToken(): string | null {
  return localStorage.getItem(TOKEN_KEY);
}

let refusal: string | undefined;

/** Why the server stopped taking the token that was stored last. */
export function lastRefusal(): string | undefined {
  return refusal;
}

/** Without a token, it signs out. */
export function setToken(token?: string, refusedBecause?: string): void {
  refusal = refusedBecause;
  if (token) localStorage.setItem(TOKEN_KEY, token);
  else localStorage.removeItem(TOKEN_KEY);
  // A browser tells only the other tabs.
  dispatchEvent(new StorageEvent('storage', { key: TOKEN_KEY }));
}

/** Takes a sign-in link's token out of the address, so that nobody copies it along. */
export function takeLinkedToken(): string | undefined {
  const linked = /^#token=(.+)/.exec(location.hash)?.[1];
  if (linked) history.replaceState(null, '', location.pathname);
  // A browser encodes only these of a token's characters, and any other % is the token's own.
  return linked?.replace(/%(22|3C|3E|60)/g, decodeURIComponent);
}
