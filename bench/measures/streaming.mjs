// Sessions under a model that takes its time: each step is a 10 s reply in 250 pieces, and then a command.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { runningServer } from '../../dist/worker/temporal-server/server.js';
import { floorWorkers } from '../baselines.mjs';
import { withPostgres } from '../postgres.mjs';
import { cpuSecondsOf, freePort, median, memoryOf, now, unique, withRig } from '../rig.mjs';
import { slowModel } from '../slow-model.mjs';

const REPLY_SECONDS = 10;
/** Sessions start evenly over the time of one reply, and are measured once all have taken a step. */
const WARM_SECONDS = 2 * REPLY_SECONDS + 2;
const MEASURED_SECONDS = 2 * REPLY_SECONDS;

export async function streaming() {
  const bare = await underLoad({ sessions: 60, bare: true });
  const plain = await underLoad({ sessions: 60 });
  const watched = await underLoad({ sessions: 60, watched: true });
  const recorded = await underLoad({ sessions: 60, checkpoints: true });
  const against = (field, one, other, name) => [
    `${one[field].toFixed(0)} ms; ${name} ${other[field].toFixed(0)} ms`,
    one[field] / other[field],
  ];
  return [
    ["Streaming: a reply's end to the next request", ...against('gapMs', plain, bare, 'bare'), 1.5, '×'],
    ['The same, all watched', ...against('gapMs', watched, bare, 'bare'), 1.5, '×'],
    ['The same, with checkpoints', ...against('gapMs', recorded, plain, 'without'), 1.1, '×'],
    ['Streaming: CPU a step', ...against('cpuMs', plain, bare, 'bare'), 1.4, '×'],
    ['The same, all watched', ...against('cpuMs', watched, bare, 'bare'), 1.4, '×'],
    ['Streaming: PostgreSQL commits a step', `${watched.commits.toFixed(0)} if all are watched`, plain.commits, 20, ''],
    ['Streaming: heartbeats a step', `${plain.connections} connections`, plain.heartbeats, 3, ''],
    [
      'Streaming: text to a watcher, 95th percentile',
      `median ${median(watched.lags).toFixed(0)} ms`,
      p95(watched.lags),
      150,
      ' ms',
    ],
  ];
}

/**
 * Adds sessions to one worker until a step waits a second, and tries that number on two. On a small machine the cores
 * run out before the worker does, so it also tries workers that each run for a small part of the time.
 */
export async function capacity() {
  const rows = [];
  async function measure(name, load) {
    const { gapMs, workerMs, serverMs, databaseMs, memory, connections } = await underLoad(load);
    const cpu = Object.entries({ worker: workerMs, Temporal: serverMs, PostgreSQL: databaseMs });
    const seen = `CPU a step: ${cpu.map(([part, ms]) => `${part} ${ms.toFixed(0)} ms`).join(', ')}`;
    rows.push([name, `${seen}; ${memory.toFixed(0)} MiB; ${connections} connections`, gapMs, 1000, ' ms']);
    return gapMs;
  }
  let sessions = 100;
  while ((await measure(`Capacity: ${sessions} sessions`, { sessions })) <= 1000) sessions += 50;
  await measure('The same, on two workers', { sessions, workers: 2 });
  await measure('100 sessions, on a slowed worker', { sessions: 100, slowed: true });
  await measure('The same, on two', { sessions: 100, slowed: true, workers: 2 });
  return rows;
}

/** Lets a process run for 10 ms of every 50, much as a container's CPU limit does. */
async function slowDown(child, signal) {
  while (!signal.aborted) {
    child.kill('SIGSTOP');
    await sleep(40);
    child.kill('SIGCONT');
    await sleep(10);
  }
}

const p95 = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length * 0.95)];

async function underLoad({ sessions, bare, watched, slowed, checkpoints = false, workers = 1 }) {
  const metrics = `127.0.0.1:${await freePort()}`;
  const model = slowModel(REPLY_SECONDS);
  return withPostgres(({ url }) =>
    withRig(
      { script: model.script },
      async (rig) => {
        const config = (index) => ({
          checkpoints: { enabled: checkpoints },
          worker: { maxConcurrentActivities: 2 * sessions, ...(index === 0 && { httpAddress: metrics }) },
        });
        const processes = bare
          ? [(await floorWorkers(rig, 'streaming-worker.mjs'))(['perdure'])]
          : await Promise.all(Array.from({ length: workers }, (_, index) => rig.worker('perdure', config(index))));
        const { client } = rig;
        const database = new pg.Client(url);
        await database.connect();
        const over = new AbortController();
        const beside = slowed ? processes.map((child) => slowDown(child, over.signal)) : [];
        try {
          const began = now();
          for (let index = 0; index < sessions; index++) {
            const job = unique('job');
            const [type, args] = bare ? ['bare', [job, 1000]] : ['agentSession', [{ prompt: job }]];
            await client.temporal.workflow.start(type, { workflowId: job, taskQueue: 'perdure', args });
            if (watched) beside.push(model.watch(job, client.events(job, { signal: over.signal })));
            await sleep(Math.max(0, began + ((index + 1) * REPLY_SECONDS * 1000) / sessions - now()));
          }
          await sleep(Math.max(0, began + WARM_SECONDS * 1000 - now()));

          const server = await runningServer(rig.home);
          const counters = () => countersOf(processes, server, database, !bare && metrics);
          const before = await counters();
          model.reset();
          await sleep(MEASURED_SECONDS * 1000);
          const { gaps, lags } = model.reset();
          const after = await counters();
          const step = Object.fromEntries(
            Object.keys(after).map((name) => [name, (after[name] - before[name]) / gaps.length]),
          );
          const cpuMs = step.workerMs + step.serverMs + step.databaseMs;
          const { connections } = after;
          return { ...step, cpuMs, gapMs: median(gaps), lags, connections, memory: memoryOf(processes[0]) };
        } finally {
          over.abort();
          await Promise.all(beside);
          await database.end();
        }
      },
      { storeUrl: url },
    ),
  ).finally(model.close);
}

/** PostgreSQL counts a query that only reads as a commit too. */
async function countersOf(workers, server, database, metricsAddress) {
  const cpuMsOf = (processes) => processes.reduce((sum, one) => sum + cpuSecondsOf(one) * 1000, 0);
  const { rows: backEnds } = await database.query('SELECT pid, application_name AS name FROM pg_stat_activity');
  const { rows } = await database.query('SELECT sum(xact_commit) AS commits FROM pg_stat_database');
  const metrics = metricsAddress ? await (await fetch(`http://${metricsAddress}/metrics`)).text() : '';
  return {
    workerMs: cpuMsOf(workers),
    serverMs: cpuMsOf([server]),
    databaseMs: cpuMsOf(backEnds),
    commits: Number(rows[0].commits),
    heartbeats: Number(/^temporal_request\w*\{.*RecordActivityTaskHeartbeat.*\} (\d+)/m.exec(metrics)?.[1]),
    connections: backEnds.filter(({ name }) => name === 'perdure').length,
  };
}
