// The shapes of what the command prints as JSON, and of what hooks are given.
import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bash, byPrompt, call, delegate } from '../replies.mjs';
import { until } from '../until.mjs';
import { shapeOf } from './shapes.mjs';

const plans = byPrompt({
  'Work.': [
    { thinking: 'Let me see.', text: 'First, some numbers.', ...bash('seq 100000 100300') },
    call('Read', { file_path: 'missing' }),
    bash('make all'),
    delegate('Look.'),
    { text: 'An answer that does not fit on the first rung. '.repeat(20) },
  ],
  'Look.': ['Looked.'],
  'Fail.': [{ error: { status: 401 } }],
});

export function script(request) {
  if (request.index === 0) return { error: { status: 529 } };
  return request.text.includes('Invent.') ? '{"name":"Ada"}' : plans(request);
}

const HOOKED = [
  ...['SessionStart', 'UserPromptSubmit', 'PreToolUse', 'PermissionRequest', 'PostToolUse', 'PostToolUseFailure'],
  ...['SubagentStart', 'SubagentStop', 'Stop'],
];
const CONFIG = {
  version: 1,
  logLevel: 'silent',
  outputLadder: [150, 4000],
  retry: { firstDelayMs: 10 },
  context: { offloadBytes: 1024 },
  permissions: { defaultMode: 'bypassPermissions', ask: ['Bash(make *)'], approvalTimeoutSeconds: 0.1 },
  hooks: Object.fromEntries(
    HOOKED.map((event) => [event, [{ hooks: [{ type: 'command', command: '(cat; echo) >> hooks.jsonl' }] }]]),
  ),
};

const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

/** Its endpoint must follow `script`. */
export async function readOutputs({ exec, home, workspace }) {
  writeFileSync(join(home, 'perdure.json'), JSON.stringify(CONFIG));
  writeFileSync(join(workspace, 'schema.json'), '{"type":"object"}');
  const id = randomUUID();
  const lines = [];
  async function probe(name, args, parse = JSON.parse) {
    const { code, stdout } = await exec(args);
    // Whether a quick command's output is seen live is a matter of timing.
    const shapes = shapeOf(parse(stdout), name).filter((line) => !line.includes('(tool_output)'));
    lines.push(`${name} exits with ${code}`, ...shapes);
  }

  const stream = ['--output-format', 'stream-json', '--include-partial-messages'];
  await probe('run', ['run', 'Work.', '--session', id, ...stream], jsonLines);
  lines.push(...shapeOf(jsonLines(readFileSync(join(workspace, 'hooks.jsonl'), 'utf8')), 'hooks'));
  await Promise.all([
    probe('failure', ['run', 'Fail.', '--output-format', 'json']),
    probe('generate', ['generate', 'Invent.', '--schema', 'schema.json', '--output-format', 'json']),
  ]);
  await Promise.all([probe('list', ['list', '--all', '--json']), probe('show', ['show', id, '--json'])]);

  await exec(['schedule', 'create', id, 'Look.', '--every', '3650d', '--task-queue', id]);
  try {
    // Temporal's list runs a little behind.
    const listed = async () => JSON.parse((await exec(['schedule', 'list', '--json'])).stdout);
    lines.push(...shapeOf(await until(async () => (await listed()).find((row) => row.id === id)), 'schedule'));
  } finally {
    await exec(['schedule', 'delete', id]);
  }
  return [...new Set(lines)].sort();
}
