import { expect, test, vi } from 'vitest';
import { stampOf } from '../../src/system/processes.js';
import { cli } from '../support/cli.js';
import { bash, GATE, HAIKU, PATIENTLY, steps } from '../support/scripts.js';

const parrot = ({ lastText }) => `Re: ${lastText}`;

test('the demo survives its crash, escalates and downgrades, with no API key', async () => {
  const c = await cli();
  const { code, stdout, stderr } = await c.exec(['demo'], { env: { ANTHROPIC_API_KEY: undefined } });
  expect([code, stdout]).toEqual([0, 'I wrote report.md. Sales by region:\n- east: 200\n- north: 165\n- south: 95\n']);
  expect(stderr).toMatch(/is scripted.*SIGKILL.*escalate.*Downgrade.*The command ran 1 time\./s);
});

test('mistakes exit with 2, and a missing service with 1, each saying what to do', async () => {
  const c = await cli({ files: { 'bad.json': '{\n  "modle": "x", "version": 1\n}' } });
  const cases: [string[], object, number, string][] = [
    [['run', 'Hi'], { ANTHROPIC_API_KEY: undefined }, 2, 'Set ANTHROPIC_API_KEY'],
    [['run', 'Hi'], { PERDURE_MAX_OUTPUT_TOKENS: '-5' }, 2, 'PERDURE_MAX_OUTPUT_TOKENS'],
    [['run'], {}, 2, 'The prompt is empty'],
    [['run', '--permission-mode', 'yolo', 'Hi'], {}, 2, 'acceptEdits'],
    [['run', '--workspace', 'none', 'Hi'], {}, 2, 'is not a folder'],
    [['run', '--config', 'bad.json', 'Hi'], {}, 2, 'bad.json:2'],
    [['resume', 'nobody'], {}, 2, 'no session "nobody"'],
    [['run', '--task-queue', c.queue, 'Hi'], {}, 1, `perdure worker --task-queue ${c.queue}`],
    [['send', c.id, '--task-queue', c.queue, 'Hi'], {}, 1, 'perdure run --session'],
    [['run', 'Hi'], { TEMPORAL_ADDRESS: '127.0.0.1:0' }, 1, 'TEMPORAL_ADDRESS'],
  ];
  const outcomes = await Promise.all(cases.map(([args, env]) => c.exec(args, { env })));
  expect(outcomes).toMatchObject(
    cases.map(([, , code, words]) => ({ code, stdout: '', stderr: expect.stringContaining(words) })),
  );
  expect(c.requests).toEqual([]);
});

test('run, show, list, fork, data, prune and delete, with no worker between them', async () => {
  const c = await cli({ script: steps(bash('seq 5000'), parrot) });
  const input = Buffer.from('\ufeffFrom\r\nstdin', 'utf16le');
  expect((await c.exec(['run', '--session', c.id], { input })).code).toBe(0);
  expect(c.requests[0].lastText).toBe('From\nstdin');
  const fork = (await c.exec(['fork', c.id, '--step', '1'])).stdout.trim();
  expect((await c.exec(['run', '--session', fork, 'Other.'], { cwd: c.home })).stdout).toBe('Re: Other.\n');

  const [shown, json, list] = await Promise.all([
    c.exec(['show', c.id]),
    c.exec(['show', c.id, '--json']),
    c.exec(['list']),
  ]);
  expect(shown.stdout).toMatch(/> From\nstdin.*● Bash: seq 5000.*Turn 1 answered.*\$0\./s);
  expect(JSON.parse(json.stdout)).toMatchObject({ state: 'answered', totals: { steps: 2 }, recoveries: [] });
  expect(list.stdout).toMatch(new RegExp(`^ID.*\n${fork} +answered.*\n${c.id} +answered +2 .*From stdin\n$`));
  expect((await c.exec(['data', c.id, /data_\w{24}/.exec(shown.stdout)[0]])).stdout).toMatch(/^1\n.*\n5000\n$/s);

  expect(await c.exec(['delete', c.id])).toMatchObject({ code: 2, stderr: expect.stringContaining(fork) });
  expect((await c.exec(['prune', '--older-than', '0s', '--dry-run'])).stdout).toBe(`${fork}\n${c.id}\n`);
  await c.exec(['delete', fork]);
  expect((await c.exec(['prune', '--older-than', '0s'])).stdout).toBe(`${c.id}\n`);
  expect(JSON.parse((await c.exec(['list', '--json'])).stdout)).toEqual([]);
});

test('escape sequences from a model or a tool never come out raw', async () => {
  const evil = '\x1b]0;title\x07\x1b[2J\x9b1m';
  const c = await cli({ script: steps({ text: evil, ...bash(`printf '%s\\n' '${evil}'`) }, `Answer ${evil}`) });
  const run = await c.exec(['run', '--session', c.id, `Prompt ${evil}`]);
  const others = await Promise.all(
    [
      ['show', c.id],
      ['show', c.id, '--json'],
      ['list'],
      ['watch', c.id],
      ['resume', c.id, '--output-format', 'json'],
    ].map((args) => c.exec(args)),
  );
  for (const { code, stdout, stderr } of [run, ...others])
    expect([code, /[^\P{Cc}\n]/u.test(stdout + stderr)]).toEqual([0, false]);
  expect(JSON.parse(others.at(-1).stdout).text).toBe(`Answer ${evil}`);
});

test('the first Ctrl-C interrupts the turn, and a second leaves and says how to resume', async () => {
  const c = await cli({ script: () => bash('trap "" TERM; echo $$ > pid; sleep 600') });
  const run = c.start(['run', '--session', c.id, 'Go.']);
  const pid = await c.lineIn('pid');
  expect(await run.kill('SIGINT')).toMatchObject({
    code: 130,
    stdout: '',
    stderr: expect.stringContaining('Interrupted.'),
  });
  expect(stampOf(Number(pid))).toBeUndefined();

  const again = c.start(['run', '--session', c.id, 'Again.']);
  await vi.waitFor(() => expect(c.read('pid')).not.toBe(`${pid}\n`), PATIENTLY);
  again.child.kill('SIGINT');
  await again.said(/Interrupting/);
  expect(await again.kill('SIGINT')).toMatchObject({
    code: 130,
    stderr: expect.stringContaining(`perdure resume ${c.id}`),
  });
  await c.exec(['delete', '--force', c.id]);
  expect(stampOf(Number(c.read('pid')))).toBeUndefined();
});

test('send, watch and interrupt reach a session on a running worker', async () => {
  const c = await cli({
    script: ({ lastText }) => (lastText.includes('Wait.') ? bash(`echo waiting; ${GATE}`) : parrot({ lastText })),
  });
  await c.worker();
  const send = (...args) => c.start(['send', c.id, '--task-queue', c.queue, ...args]);
  await send('--no-wait', 'Wait.').done;
  const watch = c.start(['watch', c.id]);
  await watch.said(/│ waiting/);
  expect((await c.exec(['run', '--session', c.id, 'Hi.'])).stderr).toContain(`perdure send ${c.id}`);
  const queued = send('--queue', 'Next.');
  await queued.said(/Sent to/);
  await c.exec(['interrupt', c.id]);
  for (const { done } of [queued, watch])
    expect(await done).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Re: .*Next\.\n$/s) });
});

test('chat takes lines from a pipe, a turn each', async () => {
  const c = await cli({ script: ({ model, step, lastText }) => `${model} ${step} ${lastText}` });
  const { code, stdout, stderr } = await c.exec(['chat'], {
    input: `\ufeffOne\r\n\r\n/cost\r\n/modle\r\n/model ${HAIKU}\r\nTwo`,
  });
  expect([code, stdout]).toEqual([0, `claude-sonnet-5-5 0 One\nThe model is now ${HAIKU}.\n${HAIKU} 1 Two\n`]);
  expect(stderr).toMatch(/Cost +\$0\.\d+ in 1 turn.*Not sent: There is no \/modle/s);
});

test('generate returns a validated object', async () => {
  const c = await cli({ files: { 'schema.json': '\ufeff{"type":"array"}\r\n' }, script: ['[1, 2]'] });
  expect(JSON.parse((await c.exec(['generate', '--schema', 'schema.json', 'Count.'])).stdout)).toEqual([1, 2]);
  expect(c.requests[0].maxTokens).toBe(32_768);
});

test('schedules run heartbeats or one conversation, and can be paused, resumed and deleted', async () => {
  const c = await cli({ script: parrot });
  await c.worker();
  const create = (id, ...args) => c.exec(['schedule', 'create', id, '--task-queue', c.queue, ...args]);
  const ids = [`${c.id}-beat`, `${c.id}-talk`];
  await Promise.all([
    create(ids[0], '--every', '2s', 'Beat.'),
    create(ids[1], '--every', '2s', '--session', c.id, 'Talk.'),
  ]);
  const stepsOf = (prompt) =>
    c.requests
      .filter(({ lastText }) => lastText === prompt)
      .map(({ step }) => step)
      .slice(0, 2);
  await vi.waitFor(
    () =>
      expect([stepsOf('Beat.'), stepsOf('Talk.')]).toEqual([
        [0, 0],
        [0, 1],
      ]),
    PATIENTLY,
  );

  await c.exec(['schedule', 'delete', ids[1]]);
  for (const [action, paused] of [
    ['pause', true],
    ['resume', false],
  ]) {
    await c.exec(['schedule', action as string, ids[0]]);
    const listed = async () => JSON.parse((await c.exec(['schedule', 'list', '--json'])).stdout);
    await vi.waitFor(
      async () => expect(await listed()).toMatchObject([{ id: ids[0], when: 'every 2s', paused }]),
      PATIENTLY,
    );
  }
  await c.exec(['schedule', 'delete', ids[0]]);
  expect(await create('bad', '--cron', 'soon', 'Hi.')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('refused'),
  });
});

test('init, config and doctor show each value with its source, and no secret', async () => {
  const c = await cli({ env: { CLAUDE_CODE_MAX_OUTPUT_TOKENS: '500000', BASH_MAX_OUTPUT_LENGTH: '9000' } });
  expect([(await c.exec(['init'])).code, (await c.exec(['init'])).code]).toEqual([0, 2]);
  const [config, doctor, keyless, bearer] = await Promise.all([
    c.exec(['config']),
    c.exec(['doctor']),
    c.exec(['doctor'], { env: { ANTHROPIC_API_KEY: undefined } }),
    c.exec(['doctor'], { env: { ANTHROPIC_API_KEY: undefined, ANTHROPIC_AUTH_TOKEN: 'dummy-bearer-token' } }),
  ]);
  expect(config.stdout).toMatch(/maxOutputTokens +500000 +CLAUDE_CODE_MAX_OUTPUT_TOKENS/);
  expect(doctor.code).toBe(0);
  expect(doctor.stdout).toMatch(
    /Node.*Temporal.*Store.*key is present.*500000 is clamped to 128000.*9000 \(BASH_MAX_OUTPUT_LENGTH\)/s,
  );
  expect(config.stdout + doctor.stdout).not.toContain(c.env.ANTHROPIC_API_KEY);
  expect(keyless).toMatchObject({ code: 1, stdout: expect.stringMatching(/fail +Credentials/) });
  expect(bearer).toMatchObject({ code: 0, stdout: expect.stringContaining('token is present (ANTHROPIC_AUTH_TOKEN)') });
});
