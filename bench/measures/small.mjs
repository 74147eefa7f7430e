import { median, now, withRig } from '../rig.mjs';

/** A mode in which the model may ask, so that it is offered every tool. */
const CONFIG = { web: { search: 'anthropic' }, permissions: { defaultMode: 'acceptEdits' } };

export function small() {
  let characters;
  const script = ({ body }) => {
    characters = body.system[0].text.length + JSON.stringify(body.tools).length;
    return 'Done.';
  };
  return withRig({ script }, async (rig) => {
    await rig.perdure(['run', '--config', rig.configFile(CONFIG), 'Hello.']).ended;
    const times = { help: [], node: [] };
    for (let round = 0; round < 21; round++) {
      for (const [name, launch] of [
        ['help', () => rig.perdure(['--help'])],
        ['node', () => rig.launch(process.execPath, ['-e', '0'])],
      ]) {
        const started = now();
        await launch().ended;
        times[name].push(now() - started);
      }
    }
    const [help, node] = Object.values(times).map(median);
    return [
      ['System prompt and built-in tool schemas', `${characters} characters`, characters / 4, 2500, ' tokens'],
      ['`perdure --help`', `${help.toFixed(0)} ms; \`node -e 0\` ${node.toFixed(0)} ms`, help / node, 2.5, '×'],
    ];
  });
}
