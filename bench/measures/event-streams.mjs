import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { openStore } from '../../dist/store/open-store.js';
import { MANY, writeLongSession, writeRecord } from '../large-store.mjs';
import { cpuSecondsOf, median, memoryOf, now, until, withRig } from '../rig.mjs';

const STREAMS = 500;
const ROUNDS = 10;
const TOKEN = 'a-token-for-the-benchmark';
const headers = { Authorization: `Bearer ${TOKEN}` };

/** Each stream follows a session of its own, to which another process publishes, as a worker would. */
export function eventStreams() {
  return withServer(async ({ url, server, store, home }) => {
    const ids = Array.from({ length: STREAMS }, (_, index) => `s${index}`);
    for (const id of ids) writeRecord(home, id);
    const before = memoryOf(server);
    const delays = [];
    const streams = await Promise.all(ids.map((id) => follow(`${url}/v1/sessions/${id}/events`, delays)));

    const busyBefore = cpuSecondsOf(server);
    await sleep(5000);
    const idle = ((cpuSecondsOf(server) - busyBefore) / 5) * 100;
    for (let round = 0; round < ROUNDS; round++) {
      for (const id of ids) {
        await store.publish(id, [{ type: 'delta', stream: 'a', kind: 'text', text: 'Some words. ', at: now() }]);
        await sleep(1);
      }
    }
    await until(() => delays.length === STREAMS * ROUNDS, 'every event');
    const grown = memoryOf(server) - before;
    for (const stream of streams) stream.destroy();

    const slow = delays.toSorted((a, b) => a - b)[Math.floor(delays.length * 0.99)];
    const seen = `median ${median(delays).toFixed(1)} ms; ${delays.length} events`;
    return [
      [`An event to its reader, with ${STREAMS} streams open, 99th percentile`, seen, slow, 250, ' ms'],
      [`Memory for ${STREAMS} streams`, `${idle.toFixed(0)}% of a core while they are quiet`, grown, 100, ' MiB'],
    ];
  });
}

/** The first request of each kind to a new server, on the file store. */
export function firstPages() {
  return withServer(async ({ url, store, home }) => {
    for (let index = 0; index < MANY; index++) writeRecord(home, `s${index}`);
    await writeLongSession(home, store, 'long');
    const timed = async (path) => {
      const began = now();
      const response = await fetch(`${url}/v1/sessions${path}`, { headers });
      if (!response.ok) throw new Error(await response.text());
      await response.json();
      return now() - began;
    };
    const [transcript, steps] = [await timed('/long/transcript'), await timed('/long/steps')];
    const [list, again] = [await timed(''), await timed('')];
    const plot = `transcript ${transcript.toFixed(0)} ms; 1,000 steps of the plot ${steps.toFixed(0)} ms`;
    return [
      ['Opening a session of 10,000 steps', plot, transcript + steps, 1000, ' ms'],
      ['A page of a list of 10,000 sessions', `${again.toFixed(0)} ms the next time`, list, 1000, ' ms'],
    ];
  });
}

/** With no worker, so that the process's memory and time are the API's own. */
function withServer(work) {
  return withRig({ script: [] }, async ({ home, perdure }) => {
    const server = perdure(['serve', '--no-worker', '--listen', '127.0.0.1:0'], { PERDURE_API_TOKEN: TOKEN });
    await until(() => server.printed.includes('\n') || server.exitCode !== null, 'the API');
    if (server.exitCode !== null) throw new Error(`The API did not start:\n${server.said}`);
    const store = await openStore({ home, namespace: 'default' });
    return work({ url: /http\S+/.exec(server.printed)[0], server, store, home }).finally(() => store.close());
  });
}

function follow(url, delays) {
  return new Promise((resolve, reject) => {
    get(url, { headers, agent: false }, (response) => {
      response.on('data', (text) => {
        for (const [, at] of String(text).matchAll(/"at":([\d.]+)/g)) delays.push(now() - Number(at));
      });
      resolve(response);
    }).on('error', reject);
  });
}
