// `--host-losses N`: hosts share only PostgreSQL, and each blow kills one and deletes its disk.
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { withRig } from '../rig.mjs';
import { answerOf, filesOf, repairingScript } from './host-loss-model.mjs';
import { dice } from './plans.mjs';

const AT_ONCE = 4;
const DEADLINE_MS = 600_000;
/** One replacement in so many has the name of the host that it replaces, as in a StatefulSet. */
const SAME_NAME = 4;

export function runHostLosses(postgres, seed, losses, ledger) {
  const options = { storeUrl: postgres.url };
  return withRig({ script: repairingScript(ledger) }, (rig) => run(rig, seed, losses, ledger), options);
}

async function run(rig, seed, losses, ledger) {
  const { client } = rig;
  const havoc = dice(seed, 'hosts');
  const jobs = [];
  let disks = 0;
  let striking = true;

  async function startHost(name = `host${disks}`) {
    const disk = join(rig.folder, `disk${disks++}`);
    const root = join(disk, 'root');
    mkdirSync(root, { recursive: true });
    const config = { worker: { roots: [root], heartbeatSeconds: 3, hostLostSeconds: 2 } };
    const env = { PERDURE_HOME: join(disk, 'home'), PERDURE_HOST_NAME: name };
    return { name, disk, worker: await rig.worker('perdure', config, env) };
  }
  async function strike(hosts) {
    while (ledger.total('hosts lost') < losses) {
      await sleep(2000 + havoc.below(4000));
      const victim = havoc.below(hosts.length);
      const { name, disk, worker } = hosts[victim];
      await worker.end();
      renameSync(disk, `${disk}.lost`);
      rmSync(`${disk}.lost`, { recursive: true, force: true, maxRetries: 10 });
      ledger.count('hosts lost');
      hosts[victim] = await startHost(havoc.below(SAME_NAME) === 0 ? name : undefined);
    }
    striking = false;
  }
  async function turn(job, text) {
    const signal = AbortSignal.timeout(DEADLINE_MS);
    const result = await client.result(await client.send(job, text), { signal }).catch((error) => error);
    if (result.text !== answerOf(job)) ledger.fault('answers', `${job}: ${result.text ?? result}`);
  }
  async function work() {
    while (striking) {
      jobs.push(`job${jobs.length}`);
      await turn(jobs.at(-1), `Do <${jobs.at(-1)}>.`);
      ledger.count('sessions');
    }
  }

  await Promise.all([strike(await Promise.all([startHost(), startHost()])), ...Array.from({ length: AT_ONCE }, work)]);
  // Most sessions ended on a host that is gone by now. A message brings their files to one that lives.
  await Promise.all(jobs.map((job) => turn(job, 'Are you done?')));
  for (const { id, workspace } of await client.list()) if (jobs.includes(id)) checkFiles(id, workspace, ledger);
  for (const message of rig.endpoint.rejections) ledger.fault('invalid', message);
}

function checkFiles(job, workspace, ledger) {
  const found = readdirSync(workspace).map((name) => `${name}: ${readFileSync(join(workspace, name), 'utf8')}`);
  const expected = filesOf(job).map((name) => `${name}: once\n`);
  if (String(found.sort()) !== String(expected.sort())) ledger.fault('effects', `${job}: ${JSON.stringify(found)}`);
}
