/** Who is calling, what each role may do, and how callers share costly work. */
import PQueue from 'p-queue';
import { ROLES, type Role } from '../config/serve.js';
import { ServiceError } from './errors.js';

export interface Caller {
  /** Recorded as the sender of messages and answers. A caller without one may name the sender itself. */
  name?: string;
  role: Role;
  /** Somebody holds a connection open for the answer, so a missing worker or Temporal is an error, and not waited for. */
  failFast?: boolean;
}

/** Whoever holds the store's password and reaches Temporal, as the library and the command line do. */
export const OPERATOR: Caller = { role: 'approve' };

export const ROLE_NEEDED = {
  read: 'read',
  send: 'send',
  answer: 'send',
  interrupt: 'send',
  fork: 'send',
  approve: 'approve',
  undo: 'approve',
  move: 'approve',
  kill: 'approve',
  delete: 'approve',
  schedule: 'approve',
  /** What concerns this machine and its workers rather than one session. */
  operate: 'approve',
} as const satisfies Record<string, Role>;

export type Operation = keyof typeof ROLE_NEEDED;

export function authorise({ name = 'the caller', role }: Caller, operation: Operation): void {
  const needed = ROLE_NEEDED[operation];
  if (ROLES.indexOf(role) >= ROLES.indexOf(needed)) return;
  throw new ServiceError('forbidden', `This needs the role ${needed}, and the token of ${name} has the role ${role}.`);
}

/** Runs few tasks at once. A task waits behind its own caller's backlog, and behind only a few of each other caller's. */
export class FairQueue {
  readonly #shared: PQueue;
  readonly #byCaller = new Map<string | undefined, PQueue>();

  constructor(concurrency: number) {
    this.#shared = new PQueue({ concurrency });
  }

  run<T>(caller: string | undefined, task: () => Promise<T>): Promise<T> {
    const own = this.#byCaller.get(caller) ?? new PQueue({ concurrency: this.#shared.concurrency });
    this.#byCaller.set(caller, own);
    return own.add(() => this.#shared.add(task));
  }
}
