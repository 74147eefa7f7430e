/**
 * A process that makes one call on checkpoints, and freezes just before its nth write, for the test to kill it there.
 * Every write that matters ends in a link, a rename or an unlink.
 */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { openFileStore } from '../../src/store/files/file-store.js';
import { Checkpoints } from '../../src/workspace/checkpoints/index.js';

const { home, settings, method, args, freezeAt } = JSON.parse(process.argv[2]);
const store = await openFileStore(home, 'default');

let writes = 0;
for (const name of ['linkSync', 'renameSync', 'unlinkSync']) {
  const write = fs[name];
  fs[name] = (...paths) => {
    // Nobody reads a draft or a scratch file, and nothing has happened before the lock is taken.
    if (!/\.tmp$|\/(scratch|lock)\/[^/]+$/.test(String(paths.at(-1))) && ++writes === freezeAt) {
      fs.writeSync(1, 'frozen');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
      process.exit(1);
    }
    return write(...paths);
  };
}
syncBuiltinESMExports();

await new Checkpoints({ home, namespace: 'default', store, env: process.env, settings })[method](...args);
await store.close();
