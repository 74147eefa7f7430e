import { z } from 'zod';

/** Tightest first. */
export const PERMISSION_MODES = ['plan', 'dontAsk', 'default', 'acceptEdits', 'bypassPermissions'] as const;
export type PermissionMode = (typeof PERMISSION_MODES)[number];

export const permissionRule = z
  .string()
  .max(2000)
  .regex(/^[\w*.-]+(\(.+\))?$/s, 'expected a rule such as Read, Bash(npm test *) or Edit(src/**)');

/** How one session departs from the operator's policy. Only `granted`, which comes from approvals, can loosen it. */
export interface SessionPermissions {
  mode?: PermissionMode;
  ask: string[];
  deny: string[];
  /** Rules from "always for this session" answers. They never beat a deny rule. */
  granted: string[];
}

export type Verdict =
  | { decision: 'allow' }
  | { decision: 'deny'; reason: string }
  | {
      decision: 'ask';
      reason: string;
      /** What "always for this session" would grant. */
      rules: string[];
      /** An ask rule or a protected file demands a person: a hook's `allow` does not settle it. */
      firm: boolean;
    };
