// The judge. It knows the endpoint's requests, the files on disk and the process table, and runs none of Perdure's code.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';

const CHECKS = {
  answers: 'Every session ends with the right answer',
  results: 'Every call gives the model its real result',
  effects: 'Every side effect happened once',
  repeats: 'No stored reply was requested again',
  invalid: 'The endpoint saw no invalid request',
  processes: 'No process is left',
};

function orElse(read, fallback) {
  try {
    return read();
  } catch {
    return fallback;
  }
}

export const childrenOf = (pid) =>
  orElse(() => readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'), '')
    .split(' ')
    .filter(Boolean);

/** Those that work in the folder or name it, and any of `launchers` that still runs. */
export function processesLeft(folder, launchers) {
  return readdirSync('/proc').flatMap((pid) => {
    const line = orElse(() => readFileSync(`/proc/${pid}/cmdline`, 'utf8'), '').replaceAll('\0', ' ');
    const cwd = orElse(() => readlinkSync(`/proc/${pid}/cwd`), '');
    const ours = `${line} ${cwd}`.includes(folder) || (launchers.has(pid) && line.includes('PERDURE_'));
    return ours ? [`${pid} ${line}`] : [];
  });
}

export class Ledger {
  /** One of the functions of stored.mjs. */
  isStored;
  /** Names of workers that have just woken from a pause. A request that one was about to send cannot be recalled. */
  waking = new Set();
  #counts = new Map();
  #faults = [];
  #marks = new Map();
  #requests = 0;

  count(what, amount = 1) {
    this.#counts.set(what, this.total(what) + amount);
  }

  total(what) {
    return this.#counts.get(what) ?? 0;
  }

  fault(check, message) {
    this.#faults.push({ check, message });
  }

  /** Returns a mark for the reply, by which to find it in the store if the same request comes again. */
  async requested(job, { body, headers }) {
    const digest = createHash('sha256').update(JSON.stringify(body)).digest('hex');
    const earlier = this.#marks.get(digest) ?? [];
    const mark = `mark:${++this.#requests};`;
    this.#marks.set(digest, [...earlier, mark]);
    this.count('model requests');
    const wasStored = earlier.length > 0 && (await this.isStored(job, earlier));
    if (wasStored === undefined) this.count('repeated requests not checked, with the database down');
    if (wasStored) {
      if (this.waking.has(headers.worker)) this.count('stale requests of a woken worker');
      else this.fault('repeats', `${job} asked again for ${earlier.join(' ')}`);
    }
    return mark;
  }

  /** Prints the findings, and returns whether all is well. */
  report(checks = Object.keys(CHECKS)) {
    console.log([...this.#counts].map(([what, count]) => `${count} ${what}`).join('\n'));
    for (const name of checks) {
      const promise = CHECKS[name];
      const faults = this.#faults.filter(({ check }) => check === name);
      console.log(faults.length > 0 ? `FAILED ${promise}: ${faults.length} faults` : `ok     ${promise}`);
      for (const { message } of faults.slice(0, 5)) console.log(`       ${message}`);
    }
    return this.#faults.length === 0;
  }
}
