/** Who is signed in. The server enforces roles, and the console only leaves out what would be refused. */
import { createContext } from 'preact';
import { useContext } from 'preact/hooks';

/** Each may do all that those before it may. */
const ROLES = ['read', 'send', 'approve'] as const;
type Role = (typeof ROLES)[number];

export interface Caller {
  name: string;
  role: Role;
}

export const CallerContext = createContext<Caller>({ name: '', role: 'read' });

export function may({ role }: Caller, needed: Role): boolean {
  return ROLES.indexOf(role) >= ROLES.indexOf(needed);
}

export function useMay(needed: Role): boolean {
  return may(useContext(CallerContext), needed);
}
