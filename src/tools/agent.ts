/** The two ends of an `Agent` call. In between, the workflow runs the subagent as a child. */
import { z } from 'zod';
import { modelId } from '../contract/models.js';
import type { SubagentEnd, SubagentMessage } from '../contract/parking.js';
import type { Role } from '../contract/waiting.js';
import { historyText } from '../conversation/history-text.js';
import { textOf } from '../conversation/index.js';
import { tighterMode } from '../permissions/verdict.js';
import { oneLine, startOf } from '../policy/text.js';
import { getText, putText } from '../store/blobs.js';
import { Conversations } from '../store/conversations.js';
import { type AgentDefinition, GENERAL_PURPOSE } from '../workspace/index.js';
import { strictInput } from './input.js';
import type { ParkingContext, ParkingTool, ToolServices } from './tool.js';

/** A report is already a digest, so more of it goes to the parent whole than of a tool's output. */
export const SUBAGENT_REPORT_BYTES = 32_768;
/** The key under which a subagent finds its role when its session opens. */
export const ROLE_KEY = 'role';

const input = strictInput({
  description: z.string().min(1).describe('A label of a few words'),
  prompt: z.string().regex(/\S/, 'expected a task'),
  subagent_type: z.string().optional().describe('One that the system prompt lists'),
  model: modelId.optional(),
  run_in_background: z.boolean().optional(),
});

export const agentTool: ParkingTool<z.infer<typeof input>> = {
  name: 'Agent',
  description:
    'Hands a task to a subagent with your tools and a fresh context: it sees only the prompt. Calls in one reply run in parallel. In the background, its report arrives later as a message.',
  input,
  parallel: true,
  withheld: ({ spec }) => (spec.parent === undefined ? undefined : 'A subagent cannot start subagents.'),
  access: () => ({ kind: 'session' }),

  async park({ description, prompt, subagent_type, model, run_in_background: background = false }, call) {
    const { store, redact, config } = call.services;
    const { role, ...defined } = await definitionOf(subagent_type || GENERAL_PURPOSE, call);
    const session = `${startOf(call.session, 100)}.agent-${call.key}`;
    await store.putOnce<Role>(session, ROLE_KEY, { ...role, prompt: role.prompt && redact(role.prompt), background });
    const { permissionMode = config.permissions.defaultMode, maxSteps = config.maxSteps } = call.spec.input;
    const limits = {
      permissionMode: defined.permissionMode && tighterMode(permissionMode, defined.permissionMode),
      maxSteps: defined.maxSteps && Math.min(maxSteps, defined.maxSteps),
    };
    const taskRef = await putText(store, session, redact(prompt));
    const label = oneLine(redact(description), 80);
    return {
      kind: 'delegate',
      delegation: { session, label, background, model: model ?? defined.model, limits, taskRef },
    };
  },

  async resume(_input, { subagent }, { session, services }) {
    if (!subagent) return undefined;
    if (subagent.outcome === 'started')
      return {
        text: `The subagent "${subagent.label}" is at work in the background. Its report will arrive as a message.`,
      };
    const outcome = ({ answered: 'done', failed: 'error', interrupted: 'interrupted' } as const)[subagent.outcome];
    return { outcome, text: await subagentReport(subagent, session, services), inlineLimit: SUBAGENT_REPORT_BYTES };
  },
};

/** What the parent's model is told of a subagent. */
export async function subagentReport(
  subagent: SubagentEnd | SubagentMessage,
  parent: string,
  services: ToolServices,
): Promise<string> {
  if (subagent.outcome === 'working') return `It is still at work, and says:\n${subagent.text}`;
  const { session, outcome, error } = subagent;
  if (outcome !== 'answered') {
    const how = outcome === 'failed' ? `failed: ${error}` : 'was interrupted before it finished.';
    return `The subagent ${how}${await findingsOf(session, parent, services)}`;
  }
  const { store } = services;
  const record = await store.getSession(session);
  const last = record && (await store.getEntry(session, record.head));
  if (last?.kind !== 'turn_end') return 'The subagent finished, but its report is no longer in the store.';
  const { text, textRef } = last.end;
  return (textRef && (await getText(store, session, textRef))) ?? text;
}

/**
 * What a subagent that made no report had said, as paragraphs to follow a sentence. Its calls and their results go into
 * the parent's store, since a finding may stand only there. Empty if it never replied.
 */
export async function findingsOf(subagent: string, parent: string, { store, redact }: ToolServices): Promise<string> {
  const record = await store.getSession(subagent);
  if (!record) return '';
  const { items } = await new Conversations(store).at(subagent, record.head);
  const own = items.filter((item) => item.kind === 'reply' || (item.kind === 'user' && item.origin === 'summary'));
  if (own.length === 0) return '';
  const said = own.map(({ content }) => textOf(content).trim()).filter(Boolean);
  const ref = await putText(store, parent, redact(historyText(items)));
  const history = `\n\nAll its calls and their results are stored as ${ref}: search it with ReadData.`;
  return said.length > 0 ? `${history}\n\nWhat it had said by then:\n${said.join('\n\n')}` : history;
}

async function definitionOf(
  type: string,
  { workspace, bare }: ParkingContext,
): Promise<Omit<AgentDefinition, 'description'>> {
  const agents = bare ? [] : (await workspace.findAgents()).agents;
  const defined = agents.find(({ role }) => role.type.toLowerCase() === type.toLowerCase());
  if (defined || type.toLowerCase() === GENERAL_PURPOSE) return defined ?? { role: { type } };
  const types = [GENERAL_PURPOSE, ...agents.map(({ role }) => role.type)];
  throw new Error(`There is no subagent_type ${oneLine(type, 64)}. There are: ${types.join(', ')}.`);
}
