import { setTimeout as sleep } from 'node:timers/promises';
import { cpuSecondsOf, memoryOf, until, withRig } from '../rig.mjs';

const SESSIONS = 1000;
const AT_ONCE = 20;
const WATCH_SECONDS = 20;
const WEEK = 7 * 86_400;

/** The same worker is watched with no session, and then with all of them in a week's `Wait`. */
export function waiting() {
  const script = () => ({ calls: [{ name: 'Wait', input: { seconds: WEEK } }] });
  return withRig({ script }, async (rig) => {
    const { client, endpoint } = rig;
    const worker = await rig.worker('perdure');
    async function busyPercent() {
      const before = cpuSecondsOf(worker);
      await sleep(WATCH_SECONDS * 1000);
      return ((cpuSecondsOf(worker) - before) / WATCH_SECONDS) * 100;
    }
    const describe = (id) => client.temporal.workflow.getHandle(id).describe();
    const isBusy = ({ raw }) => raw.pendingActivities.length > 0 || Boolean(raw.pendingWorkflowTask);
    async function settled(id) {
      const description = await describe(id);
      return description.searchAttributes.PerdureState?.[0] === 'waiting' && !isBusy(description);
    }
    const empty = await busyPercent();

    const ids = Array.from({ length: SESSIONS }, (_, index) => `waiting-${index}`);
    await inBatches(ids, (sessionId) => client.start({ prompt: 'Wait.', workspace: '.' }, { sessionId }));
    await until(() => endpoint.totals.requests >= SESSIONS, 'the requests', 900);
    for (const id of ids) await until(() => settled(id), 'a wait', 900);
    const before = await inBatches(ids, describe);
    const full = await busyPercent();
    const after = await inBatches(ids, describe);

    const active = after.filter((now, index) => isBusy(now) || now.historyLength !== before[index].historyLength);
    return [
      [
        `Of 1,000 waiting sessions, those with an activity or an event in ${WATCH_SECONDS} s`,
        `${endpoint.totals.requests} model requests in all`,
        active.length,
        0,
        '',
      ],
      [
        "The same, the worker's use of one core",
        `${empty.toFixed(2)}% with no session; ${memoryOf(worker).toFixed(0)} MiB`,
        full,
        2,
        '%',
      ],
    ];
  });
}

async function inBatches(ids, work) {
  const results = [];
  for (let from = 0; from < ids.length; from += AT_ONCE)
    results.push(...(await Promise.all(ids.slice(from, from + AT_ONCE).map(work))));
  return results;
}
