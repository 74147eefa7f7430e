/** Checks the set-up. It starts no server, and its requests to the endpoint are free. */

import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, relative } from 'node:path';
import { configuredChannels } from '../../channels/platforms.js';
import { effectiveValues } from '../../config/index.js';
import type { LoadedConfig } from '../../config/loaded.js';
import { unusedLine } from '../../config/project/index.js';
import { idleRules } from '../../config/project/limits.js';
import { credentialProblem, temporalAddress } from '../../config/temporal.js';
import { resolveModel } from '../../contract/model-names.js';
import { Catalogue } from '../../model/catalogue.js';
import { createModelClient } from '../../model/client.js';
import { clampWarning, unpricedWarning } from '../../policy/labels.js';
import { rungTokens } from '../../policy/recovery/output-budget.js';
import { grouped, messageOf, oneLine } from '../../policy/text.js';
import { redactor } from '../../secrets/index.js';
import { loadToolModules } from '../../tools/custom.js';
import { Gate } from '../../tools/gate.js';
import { Toolbox } from '../../tools/index.js';
import { connectClient, locateTemporal } from '../../worker/locate.js';
import { reviewGuards } from '../../worker/services.js';
import { installedBinary } from '../../worker/temporal-server/binary.js';
import { databaseVersion, runningServer } from '../../worker/temporal-server/server.js';
import { Git } from '../../workspace/checkpoints/git/git.js';
import { sandboxProblem } from '../../workspace/commands/sandbox.js';
import { projectAt } from '../../workspace/index.js';
import { EXIT, exitCodeFor } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { loadSettings, openService } from '../local.js';
import { prose, say } from '../terminal/print.js';
import { green, printable, red, yellow } from '../terminal/style.js';

type Finding = [level: 'ok' | 'warn' | 'fail', subject: string, text: string];

const ENDPOINT_TIMEOUT_MS = 10_000;

export async function doctor(flags: ConfigFlags): Promise<number> {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  const nodeIsRecent = major > 20 || (major === 20 && minor >= 3);
  const findings: Finding[] = [[nodeIsRecent ? 'ok' : 'fail', 'Node', `${process.version} (20.3 or later is needed)`]];
  let code: number = EXIT.failed;
  try {
    const loaded = await loadSettings(flags, { projectDir: '.' });
    for (const [subject, check] of Object.entries({
      Config: config,
      Project: project,
      Temporal: temporal,
      Store: store,
      Credentials: credentials,
      Endpoint: endpoint,
      Models: models,
      Rules: rules,
      Bash: bash,
      Channels: channels,
      Checkpoints: checkpoints,
    })) {
      findings.push(
        ...(await check(loaded).catch((error): Finding[] => [
          ['fail', subject, credentialProblem(error) ?? messageOf(error)],
        ])),
      );
    }
  } catch (error) {
    findings.push(['fail', 'Config', messageOf(error)]);
    code = exitCodeFor(error);
  }
  for (const [level, subject, text] of findings) {
    const mark = { ok: green, warn: yellow, fail: red }[level](level.padEnd(4), process.stdout);
    process.stdout.write(`${prose(printable(text), process.stdout, `${mark}  ${subject.padEnd(12)}  `)}\n`);
  }
  return findings.some(([level]) => level === 'fail') ? code : EXIT.ok;
}

async function config({ file, warnings, project }: LoadedConfig): Promise<Finding[]> {
  const summary = project ? unusedLine(project, process.cwd()) : [];
  const unused = project?.unused.map(({ place, key, reason }) => `${place}: ${key} is not used: ${reason}`) ?? [];
  return [
    ['ok', 'Config', file ?? 'no perdure.json, so the defaults'],
    ...(project?.files ?? []).map((path): Finding => ['ok', 'Config', path]),
    ...[...warnings.filter((text) => !summary.includes(text)), ...unused].map(
      (text): Finding => ['warn', 'Config', text],
    ),
  ];
}

/** What a session in this folder would find. */
async function project(loaded: LoadedConfig): Promise<Finding[]> {
  const { projectDir: workspace } = loaded;
  const here = projectAt(loaded, workspace);
  const { limits, warnings } = await here.readLimits(loaded);
  const gate = new Gate(loaded, here, { ...limits, granted: [] });
  const found = await here.surveyProject({ rules: gate.readRules });
  const { instructions, commands, skills } = found;
  const { agents, warnings: ofAgents } = await here.findAgents();
  const used = Object.entries({
    Instructions: instructions.map(({ path }) => relative(workspace, path)),
    Commands: commands.map(({ name }) => `/${name}`),
    Skills: skills.map(({ name }) => name),
    Subagents: agents.map(({ role }) => role.type),
  }).filter(([, names]) => names.length > 0);
  const unused = [
    ...warnings,
    ...found.warnings,
    ...ofAgents,
    ...[...commands, ...skills].flatMap((one) => one.unused),
  ];
  const personal = ['settings.json', 'CLAUDE.md', 'rules', 'commands', 'skills', 'agents'].filter((name) =>
    existsSync(join(homedir(), '.claude', name)),
  );
  if (personal.length > 0 && workspace !== homedir()) {
    unused.push(`Of ~/.claude (${personal.join(', ')}), only deny and ask rules are used.`);
  }
  return [
    ...used.map(([subject, names]): Finding => ['ok', subject, names.join(', ')]),
    ...unused.map((text): Finding => ['warn', 'Project', text]),
  ];
}

async function temporal({ home }: LoadedConfig): Promise<Finding[]> {
  const { env } = process;
  if (!temporalAddress(env) && !(await runningServer(home))) {
    const binary = await installedBinary({ home, env, madeBy: await databaseVersion(home) });
    return [
      [
        'ok',
        'Temporal',
        `embedded and not running; it starts when needed, ${binary ? `from ${binary}` : 'after a download'}`,
      ],
    ];
  }
  const target = await locateTemporal(env, say);
  const { address, namespace, uiUrl } = target;
  await (await connectClient(target)).workflowService.describeNamespace({ namespace });
  return [['ok', 'Temporal', `${address}, namespace ${namespace}${uiUrl ? `, UI at ${uiUrl}` : ''}`]];
}

async function store(loaded: LoadedConfig): Promise<Finding[]> {
  await (await openService({}, loaded)).record('doctor');
  return [['ok', 'Store', loaded.config.storeUrl ? setting(loaded, 'storeUrl') : `files under ${loaded.home}`]];
}

async function credentials(loaded: LoadedConfig): Promise<Finding[]> {
  const { endpoint } = loaded.config;
  createModelClient(endpoint);
  const [kind, key] = endpoint.apiKey ? ['an API key', 'endpoint.apiKey'] : ['a bearer token', 'endpoint.authToken'];
  return [['ok', 'Credentials', `${kind} is present (${loaded.sources[key]})`]];
}

/** Looks the model up, which costs nothing and takes the same credentials as a prompt. */
async function endpoint(loaded: LoadedConfig): Promise<Finding[]> {
  const { endpoint: settings, model } = loaded.config;
  const where = settings.baseUrl ? setting(loaded, 'endpoint.baseUrl') : "Anthropic's API (default)";
  if (!settings.apiKey && !settings.authToken) return [['warn', 'Endpoint', `${where}: not asked, for want of a key`]];
  try {
    await createModelClient(settings).models?.retrieve(
      resolveModel(model),
      {},
      { timeout: ENDPOINT_TIMEOUT_MS, maxRetries: 0 },
    );
    return [['ok', 'Endpoint', `${where}: it accepts the credentials`]];
  } catch (error) {
    const { status } = Object(error);
    const said = oneLine(redactor(loaded.secrets)(messageOf(error)), 300);
    if (status === undefined) return [['fail', 'Endpoint', `${where}: it cannot be reached. ${said}`]];
    if (status === 401 || status === 403)
      return [['fail', 'Endpoint', `${where}: it refuses the credentials. ${said}`]];
    // Many compatible servers have no Models API.
    return [['warn', 'Endpoint', `${where}: it answers, but the credentials and the model are not confirmed. ${said}`]];
  }
}

async function models(loaded: LoadedConfig): Promise<Finding[]> {
  const { model, fallbackModels, maxOutputTokens: pinned, outputLadder, endpoint } = loaded.config;
  const client = endpoint.apiKey || endpoint.authToken ? createModelClient(endpoint) : undefined;
  const catalogue = new Catalogue(loaded.config.models, client);
  const ladder = pinned === undefined ? outputLadder : [pinned];
  const findings: Finding[] = [
    ['ok', 'Model', setting(loaded, 'model')],
    [
      'ok',
      'Output',
      pinned === undefined
        ? setting(loaded, 'outputLadder')
        : `${setting(loaded, 'maxOutputTokens')}, so escalation is off`,
    ],
  ];
  const chain = await catalogue.chain(model, fallbackModels);
  if (chain.length === 0) findings.push(['fail', 'Model', 'it is disabled, and has no fallback that is enabled']);
  for (const [index, facts] of chain.entries()) {
    const rungs = [...new Set(ladder.map((_, rung) => rungTokens(ladder, rung, facts)))].map(grouped).join(' → ');
    const known = await catalogue.knows(facts.id);
    const warning = known
      ? ''
      : '. The model is unknown, so these are careful defaults: check the id, or describe it under "models"';
    findings.push([
      known ? 'ok' : 'warn',
      index === 0 ? 'First model' : 'Fallback',
      `${facts.id}: window ${grouped(facts.window)}, max_tokens ${rungs}${warning}`,
    ]);
    const clamp = clampWarning(pinned, facts);
    if (clamp) findings.push(['warn', 'Output', clamp]);
    const { price } = await catalogue.facts(facts.id);
    for (const text of price ? [] : unpricedWarning(loaded.config.budget, facts.id))
      findings.push(['warn', 'Budget', text]);
  }
  return findings;
}

async function rules(loaded: LoadedConfig): Promise<Finding[]> {
  const toolbox = new Toolbox(loaded, await loadToolModules(loaded.config.toolModules), {});
  const { limits } = await projectAt(loaded, loaded.projectDir).readLimits(loaded);
  const idle = idleRules(
    [limits, ...(loaded.project?.rules ?? [])],
    toolbox.localSpecs.map(({ name }) => name),
  );
  const warnings = [
    ...reviewGuards(loaded, toolbox.localSpecs),
    ...idle.map((rule) => `${rule} matches no tool here, and guards nothing.`),
  ];
  return warnings.map((text) => ['warn', 'Rules', text]);
}

async function bash(loaded: LoadedConfig): Promise<Finding[]> {
  const { maxOutputLength, sandbox } = loaded.config.bash;
  const limit: Finding = [
    'ok',
    'Bash output',
    setting(loaded, maxOutputLength ? 'bash.maxOutputLength' : 'context.offloadBytes'),
  ];
  if (!sandbox) return [limit];
  const problem = await sandboxProblem();
  return [limit, [problem ? 'fail' : 'ok', 'Sandbox', problem ?? 'bubblewrap works']];
}

async function checkpoints(loaded: LoadedConfig): Promise<Finding[]> {
  if (!loaded.config.checkpoints.enabled) return [['ok', 'Checkpoints', setting(loaded, 'checkpoints.enabled')]];
  return new Git(process.cwd(), process.env).run(['version']).then(
    (version) => [['ok', 'Checkpoints', `on, with ${version}`]],
    (error) => [['warn', 'Checkpoints', `off, so no diff or undo: ${messageOf(error)}`]],
  );
}

function setting(loaded: LoadedConfig, key: string): string {
  const { value, source } = effectiveValues(loaded).find((candidate) => candidate.key === key) ?? {};
  return `${key} is ${JSON.stringify(value)} (${source})`;
}

async function channels({ config, secrets }: LoadedConfig): Promise<Finding[]> {
  const checks = configuredChannels(config.channels).map(async ({ name, allowFrom, open }): Promise<Finding> => {
    try {
      const found = `${name}: signed in as ${await (await open()).check()}`;
      return allowFrom.length > 0
        ? ['ok', 'Channels', found]
        : ['warn', 'Channels', `${found}, but allowFrom is empty`];
    } catch (error) {
      return ['fail', 'Channels', `${name}: ${redactor(secrets)(messageOf(error))}`];
    }
  });
  return Promise.all(checks);
}
