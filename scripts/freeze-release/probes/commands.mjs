import assert from 'node:assert/strict';

/** From `--help`: a line for each command, argument, flag and choice, as in `perdure run --effort=low`. */
export async function readCommands(exec, words = []) {
  const { code, stdout, stderr } = await exec([...words, '--help']);
  const name = ['perdure', ...words].join(' ');
  assert.equal(code, 0, `${name}: ${stderr}`);
  const [usage] = stdout.split('\n');
  const rows = stdout.replace(/\n {3,}/g, ' ').split('\n');

  const places = usage.match(/[<[](?!options|command)[^>\]]+[>\]]/g) ?? [];
  const required = places.filter((place) => place.startsWith('<')).length;
  const lines = [];
  for (let count = required; count <= places.length; count++) lines.push(`${name} with ${count} arguments`);
  for (const row of rows) {
    const [, flags, value] = /^ {2}(-[\w-]+(?:, -[\w-]+)*)( <)?/.exec(row) ?? [];
    const choices = /\(choices: ((?:"[^"]+"(?:, )?)+)/.exec(row)?.[1] ?? '';
    for (const flag of flags?.split(', ') ?? []) {
      lines.push(`${name} ${flag}${value ? ' VALUE' : ''}`);
      lines.push(...JSON.parse(`[${choices.replace(/, $/, '')}]`).map((choice) => `${name} ${flag}=${choice}`));
    }
  }

  const commands = rows.flatMap((row) => /^ {2}(?!help )([a-z][\w-]*) {2}/.exec(row)?.[1] ?? []);
  // Two at a time, as each is a process.
  while (usage.includes('[command]') && commands.length > 0) {
    const pair = commands.splice(0, 2).map((command) => readCommands(exec, [...words, command]));
    lines.push(...(await Promise.all(pair)).flat());
  }
  return lines;
}
