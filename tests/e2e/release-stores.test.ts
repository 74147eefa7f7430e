import { createHash } from 'node:crypto';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { pack, unpack } from '../../scripts/freeze-release/probes/folder.mjs';
import { carriedOver, readStore } from '../../scripts/freeze-release/probes/store.mjs';
import { connect, createWorker } from '../../src/index.js';
import { RELEASES, releasesWith } from '../parts/release-fixtures.js';
import { ownPostgres } from '../support/databases.js';
import { place } from '../support/place.js';

async function inPostgres(sql: string, context) {
  const { url } = await ownPostgres(context);
  const database = new pg.Client(url);
  await database.connect();
  await database.query(sql).finally(() => database.end());
  return { storeUrl: url };
}

/** Each puts a copy of the release's store in place, and returns the settings that choose it. */
const RESTORE = {
  async files({ path }, home: string) {
    cpSync(path('stores/files'), join(home, 'store'), { recursive: true });
    return {};
  },
  postgres: ({ text }, _home: string, context) => inPostgres(text('stores/postgres.sql'), context),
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

describe.for(releasesWith('checkpoints'))('the checkpoints of $version', ({ text }) => {
  test.for(['files', 'postgres'])('%s: diff shows what it showed, and undo takes it back', async (name, context) => {
    const { home, workspace: root, env } = await place({});
    const here = (fixture: string) => text(`checkpoints/${fixture}`).replaceAll('{root}', root);
    const recorded = JSON.parse(here(`${name}.json`));
    const store = name === 'postgres' && (await inPostgres(here('postgres.sql'), context));
    unpack(recorded.home, home);
    unpack(recorded.root, root);
    const config = { ...store, worker: { roots: [root], hostName: 'host' } };
    const client = await connect({ env, config, configFile: false });
    onTestFinished(() => client.close());

    const { patch, ...changes } = await client.diff(recorded.id);
    expect(changes).toMatchObject(recorded.changes);
    expect(Buffer.from(patch).toString()).toBe(recorded.patch);
    expect(await client.undo(recorded.id)).toMatchObject(recorded.undone);
    expect(pack(join(root, recorded.workspace))).toEqual(recorded.afterUndo);
  });
});
