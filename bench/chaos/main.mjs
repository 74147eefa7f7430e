// npm run chaos. The seed fixes the plans and the blows, but not how they interleave. `COUNTS` has the defaults.
//   --sessions, --kills, --server-kills, --pauses   The least of each. A pause is SIGSTOP for two heartbeat timeouts.
//   --database-restarts N   With any, the store is PostgreSQL.
//   --upgrade-from PATH     Workers run this built clone of a release. Half way they drain, and this code takes over.
//   --no-claims             Hides each worker's command journals from the others, to show that the ledger can fail.
//   --host-losses N         A run of its own, which kills one of two hosts and deletes its disk.
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { stopServer } from '../../dist/worker/temporal-server/server.js';
import { withPostgres } from '../postgres.mjs';
import { until, withRig } from '../rig.mjs';
import { startFleet } from './fleet.mjs';
import { runHostLosses } from './host-losses.mjs';
import { Ledger, processesLeft } from './ledger.mjs';
import { scriptFor } from './model.mjs';
import { dice } from './plans.mjs';
import { checkEffects, runSession } from './session.mjs';
import { storedInFiles, storedInPostgres } from './stored.mjs';

const AT_ONCE = 12;
const COUNTS = { seed: 1, sessions: 200, kills: 100, 'server-kills': 10, pauses: 5, 'database-restarts': 0 };

const { values } = parseArgs({
  options: {
    ...Object.fromEntries(Object.keys(COUNTS).map((name) => [name, { type: 'string' }])),
    'host-losses': { type: 'string' },
    'no-claims': { type: 'boolean' },
    'upgrade-from': { type: 'string' },
  },
});
function count(name, usual) {
  if (!/^\d+$/.test(values[name] ?? usual)) throw new Error(`--${name}: expected a whole number.`);
  return Number(values[name] ?? usual);
}
const [seed, sessions, ...quotas] = Object.entries(COUNTS).map(([name, usual]) => count(name, usual));
const losesHosts = 'host-losses' in values;
const losses = count('host-losses', 0);
const other = Object.keys(values).find((name) => name !== 'host-losses' && name !== 'seed');
if (losesHosts && other) throw new Error(`--${other} does not go with --host-losses, which is a run of its own.`);

const ledger = new Ledger();
const began = Date.now();
const inRig = (postgres) =>
  withRig({ script: scriptFor(seed, ledger) }, (rig) => run(rig, postgres), { storeUrl: postgres?.url });
if (losesHosts) await withPostgres((postgres) => runHostLosses(postgres, seed, losses, ledger));
else await (Number(values['database-restarts']) > 0 ? withPostgres(inRig) : inRig());
console.log(`Seed ${seed}, ${Math.round((Date.now() - began) / 1000)} s`);
process.exit(ledger.report(losesHosts ? ['answers', 'effects', 'invalid'] : undefined) ? 0 : 1);

async function run(rig, postgres) {
  ledger.isStored = postgres ? storedInPostgres(postgres.url) : storedInFiles(join(rig.home, 'store/default/sessions'));
  let release = values['upgrade-from'] && resolve(values['upgrade-from']);
  const fleet = await startFleet(rig, ledger, { claims: !values['no-claims'], postgres, release });
  const havoc = dice(seed, 'havoc');
  const due = Object.keys(fleet.blows).flatMap((blow, index) => Array(quotas[index]).fill(blow));
  const halfWay = due.length / 2;
  const jobs = [];
  let striking = true;

  // Each goes on until the other is done, so every blow falls on live work and every session begins under fire.
  async function strike() {
    while (due.length > 0 || jobs.length < sessions) {
      const [blow = 'worker SIGKILLs'] = due.splice(havoc.below(due.length || 1), 1);
      await sleep(300 + havoc.below(2500));
      await fleet.blows[blow](havoc);
      ledger.count(blow);
      if (release && due.length <= halfWay) {
        await fleet.upgrade();
        release = undefined;
        ledger.count('sessions begun before the upgrade', jobs.length);
      }
      if (process.stderr.isTTY) process.stderr.write(`${jobs.length} sessions begun, ${due.length} blows to come \r`);
    }
    striking = false;
  }
  async function work() {
    while (striking) {
      jobs.push(`${release ? 'old' : 'job'}${jobs.length}`);
      await runSession(rig, seed, jobs.at(-1), ledger);
      ledger.count('sessions');
    }
  }
  await Promise.all([strike(), ...Array.from({ length: Math.min(AT_ONCE, sessions) }, work)]);

  await fleet.stop();
  await stopServer(rig.home);
  const left = () => processesLeft(rig.folder, fleet.launchers);
  await until(() => left().length === 0, 'processes to end', 10).catch(() => {});
  for (const line of left()) ledger.fault('processes', line);
  for (const job of jobs) checkEffects(rig, seed, job, ledger);
  for (const message of rig.endpoint.rejections) ledger.fault('invalid', message);
}
