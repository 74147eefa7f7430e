import { createHash } from 'node:crypto';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { carriedOver, readStore } from '../../scripts/freeze-release/probes/store.mjs';
import { connect, createWorker } from '../../src/index.js';
import { RELEASES } from '../parts/release-fixtures.js';
import { ownPostgres } from '../support/databases.js';
import { place } from '../support/place.js';

/** Each puts a copy of the release's store in place, and returns the settings that choose it. */
const RESTORE = {
  async files({ path }, home: string) {
    cpSync(path('stores/files'), join(home, 'store'), { recursive: true });
    return {};
  },
  async postgres({ text }, _home: string, context) {
    const { url } = await ownPostgres(context);
    const database = new pg.Client(url);
    await database.connect();
    await database.query(text('stores/postgres.sql')).finally(() => database.end());
    return { storeUrl: url };
  },
};

describe.for(RELEASES)('the stores of $version', (release) => {
  test.for(Object.keys(RESTORE))('%s: it opens whole, and its sessions go on', async (name, context) => {
    const { sessions, attachments, nextRequests } = release.json(`stores/${name}-read.json`);
    const { home, workspace, env, requests, ...here } = await place({ script: () => 'Taken up.' });
    const config = {
      ...here.config,
      ...(await RESTORE[name](release, home, context)),
      // A session in PostgreSQL is bound to the queue and the host that it was recorded with.
      worker: { roots: [workspace], drainSeconds: 0, hostName: 'host' },
    };
    const options = { env, config, taskQueue: name, configFile: false as const };
    const client = await connect(options);
    onTestFinished(() => client.close());

    const found = await readStore(client);
    expect(Object.keys(found)).toEqual(Object.keys(sessions));
    expect(found).toMatchObject(sessions);
    for (const hash of attachments.hashes) {
      const bytes = await buffer(await client.data(attachments.session, `data_${hash.slice(0, 24)}`));
      expect(createHash('sha256').update(bytes).digest('hex')).toBe(hash);
    }

    const worker = await createWorker(options);
    const running = worker.run();
    onTestFinished(() => {
      worker.shutdown();
      return running;
    });
    for (const [id, sent] of Object.entries<object>(nextRequests)) {
      const { transcript, events } = sessions[id];
      await client.send(id, 'Go on.', { input: { workspace } });
      expect(await client.result(id)).toMatchObject({ text: 'Taken up.', recoveries: [] });
      expect(carriedOver(requests.at(-1).body)).toMatchObject(sent);
      expect((await client.transcript(id)).slice(0, transcript.length)).toMatchObject(transcript);

      const prompts = [];
      for await (const event of client.events(id, { cursor: events.at(-1).cursor })) {
        if (event.type === 'user') prompts.push(event.text);
      }
      expect(prompts).toEqual(['Go on.']);
    }
  });
});
