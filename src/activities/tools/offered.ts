/** Which of the worker's tools one session may use, and the notes that tell its model when MCP tools change. */

import { isDeepStrictEqual } from 'node:util';
import type { ToolSpec } from '../../contract/blocks.js';
import type { SessionSpec } from '../../contract/transcript.js';
import type { Conversation } from '../../conversation/index.js';
import { namesTool, parseRule } from '../../permissions/rules.js';
import { redactDeep } from '../../secrets/index.js';
import type { RegisteredTool } from '../../tools/index.js';
import type { ActivityContext } from '../attempt.js';
import { gateOf } from '../workspace.js';

/** Why the session may not use the tool, if it may not. Permission rules are judged later, call by call. */
export function whyWithheld(tool: RegisteredTool, spec: SessionSpec, activity: ActivityContext): string | undefined {
  const reason = tool.withheld?.({ id: activity.session, spec, isUnattended: isUnattended(spec, activity) });
  if (reason) return reason;
  return roleAllows(spec, tool) ? undefined : `The subagent type ${spec.role?.type} may not use ${tool.name}.`;
}

export function roleAllows(
  { role }: SessionSpec,
  { name, comesWith = name }: Pick<RegisteredTool, 'name' | 'comesWith'>,
): boolean {
  const lists = (rules: string[], tool: string): boolean =>
    rules.some((rule) => namesTool(parseRule(rule), tool, 'broad'));
  if (lists(role?.disallowedTools ?? [], name)) return false;
  return !role?.tools || comesWith === '*' || lists(role.tools, name) || lists(role.tools, comesWith);
}

function isUnattended(spec: SessionSpec, activity: ActivityContext): boolean {
  const { mode } = gateOf(activity, spec);
  return mode === 'dontAsk' || mode === 'bypassPermissions' || spec.input.mode === 'heartbeat';
}

const NOTE = /^\[The tool (mcp__[\w-]+) is /;
/** Once the notes take this many characters, the rest wait for the next result. */
const MOST_AT_ONCE = 30_000;

/**
 * Tells the model of MCP tools that came, changed or went after its tool definitions were frozen. What it has been told
 * is read from the conversation itself, so a note that was cleared or summarised away is given again if it is still due.
 * The notes that are due after `head`. Each must be stored as a block of its own.
 */
export async function toolNews(head: string, spec: SessionSpec, activity: ActivityContext): Promise<string[]> {
  if (Object.keys(activity.config.mcpServers).length === 0 || spec.input.mode === 'direct') return [];
  const { specs, isGone } = await activity.toolbox.remoteTools(activity.signal);
  const conversation = await activity.conversations.at(activity.session, head);
  const frozen = new Map(conversation.setup.tools.map((tool) => [tool.name, tool]));
  const told = latestNotes(conversation);
  const gate = gateOf(activity, spec);

  const present = specs
    .filter(({ name }) => !gate.hides(name) && roleAllows(spec, { name }))
    .map((tool) => redactDeep(tool, (text) => activity.redact(text).toWellFormed()))
    .filter((tool) => told.has(tool.name) || !isDeepStrictEqual(tool, frozen.get(tool.name)));
  const gone = [...new Set([...frozen.keys(), ...told.keys()])].filter(isGone);
  const standing = new Set(told.values());
  const due = [...gone.map(goneNote), ...present.map(presentNote)].filter((note) => !standing.has(note));

  const notes: string[] = [];
  for (const note of due) if (notes.join('').length < MOST_AT_ONCE) notes.push(note);
  return notes;
}

function presentNote({ name, description, inputSchema }: ToolSpec): string {
  const definition = JSON.stringify({ name, description, input_schema: inputSchema });
  return `[The tool ${name} is available with this definition, whatever your list of tools says. Call it as you do the others.]\n${definition}`;
}

function goneNote(name: string): string {
  return `[The tool ${name} is no longer available.]`;
}

/** By tool, among those that the model can still see. */
function latestNotes({ items, cleared }: Conversation): Map<string, string> {
  const notes = new Map<string, string>();
  let results = 0;
  for (const item of items) {
    if (item.kind === 'reply' || (item.kind === 'result' && ++results <= cleared.calls)) continue;
    for (const { text } of item.content.filter((block) => block.type === 'text')) {
      const name = NOTE.exec(text)?.[1];
      if (name) notes.set(name, text);
    }
  }
  return notes;
}
