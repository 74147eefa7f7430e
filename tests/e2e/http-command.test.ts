import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cli, inRepository } from '../support/cli.js';
import { needs } from '../support/needs.js';
import { bash, echo } from '../support/scripts.js';

const script = (request) =>
  request.results.length > 0 ? echo(request) : bash(/Run `(.*)`/s.exec(request.lastText)[1]);

test("the manual's walk-through runs", async (context) => {
  await needs(context, 'jq');
  const { start, launch, queue } = await cli({ script });
  const server = start(['serve', '--listen', '127.0.0.1:0', '--task-queue', queue]);
  const [, API, PERDURE_API_TOKEN] = await server.said(/Sign in: (\S+)\/#token=(\S+)\n/);
  const [, steps] = /```sh\n(.*?)```/s.exec(readFileSync(inRepository('docs/http.md'), 'utf8'));
  const { stdout } = await launch('bash', ['-eo', 'pipefail', '-c', steps], { env: { API, PERDURE_API_TOKEN } }).done;
  expect(stdout).toMatch(/"command": "touch hello".*"outcome": "answered".*"type":"turn_end".*"removed":\["tour"\]/s);
  expect(stdout).toContain('"tool":"Bash","outcome":"done"');
  expect((await server.kill('SIGTERM')).code).toBe(0);
});
