/** Messages that are for Perdure, not for the model. */

import type { Command } from '../../policy/inbox.js';
import { grouped } from '../../policy/text.js';
import { dayOf, emptyWorkingSet } from '../../policy/working-set.js';
import { dismissSubagents } from '../calls/subagents.js';
import { modelIdIn020 } from '../patches.js';
import type { Session } from '../session.js';
import type { Turn } from '../state.js';
import { summarise } from './compaction.js';

/** Returns what to tell the sender. */
export async function runCommand(session: Session, turn: Turn, command: Command): Promise<string> {
  const { state } = session;
  if (command.name === 'model') return switchModel(session, command.model);
  if (command.name === 'compact') {
    if (state.size.messages < 2) return 'There is nothing to compact yet.';
    const before = state.size.tokens;
    const done = await summarise(session, turn, { trigger: 'manual', instructions: command.instructions });
    return done
      ? `Compacted from ${grouped(before)} to ${grouped(state.size.tokens)} tokens.`
      : 'Nothing was compacted.';
  }

  if (command.name !== 'stop') for (const subagent of state.subagents) subagent.forgotten = true;
  dismissSubagents(session, () => true);
  await session.announce(`/${command.name}`, [{ type: 'command', command: command.name }]);
  if (command.name === 'stop') return 'Stopped.';
  await startOver(session);
  if (command.name === 'new') return 'A new conversation has begun.';
  command.name satisfies 'reset';
  state.granted = [];
  state.recovery = { ...state.recovery, rung: 0 };
  return 'A new conversation has begun, and earlier approvals are forgotten.';
}

export async function startOver(session: Session): Promise<void> {
  session.show('starting', 'Beginning a new conversation');
  const moved = await session.interruptible(() =>
    session.perform('startOver', { at: session.at() }, 'New conversation'),
  );
  if (!moved) return;
  session.moveTo(moved);
  session.state.floor = undefined;
  // Commands run on, so their ends are still worth hearing of.
  const { commands } = session.state.workingSet;
  session.state.workingSet = { ...emptyWorkingSet(dayOf(Date.now())), commands };
}

async function switchModel(session: Session, name: string): Promise<string> {
  const { state } = session;
  const from = session.model.id;
  const request = { model: name, beside: from, fallbackModels: state.settings.fallbackModels };
  const described = await session.perform('describeModel', request, name);
  const wanted = described.modelId ?? modelIdIn020(name, from);
  // A recorded chain may begin with the name itself, from before that name was an alias.
  const model = described.chain[0]?.id;
  if (model !== wanted && model !== name) {
    const refusal = `${wanted} is disabled under "models" in the config, so the model is still ${from}.`;
    await session.warn(refusal);
    return refusal;
  }
  const chain = described.chain.map((facts) => ({ ...facts, clearing: facts.clearing && !state.clearingRefused }));
  state.settings.model = model;
  state.recovery = { ...state.recovery, chain, position: 0, used: {}, coolDown: undefined };
  await session.announce(`Switch ${from} → ${model}`, [{ type: 'model_switched', from, to: model }]);
  return `The model is now ${model}.`;
}
