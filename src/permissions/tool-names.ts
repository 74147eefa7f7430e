/** How Claude Code's tool names map onto ours, so that a rule or a hook written for it guards what it was meant to. */

/** For each of our tools, the other names under which it would do the same in Claude Code. The closest comes first. */
const ALIASES: Record<string, string[]> = {
  Append: ['Write', 'Edit', 'MultiEdit'],
  Edit: ['MultiEdit'],
  Agent: ['Task'],
  BashOutput: ['TaskOutput'],
  KillShell: ['KillBash', 'TaskStop'],
};

export const EDIT_TOOLS = ['Edit', 'Write', 'Append', 'MultiEdit', 'NotebookEdit'];
export const READ_TOOLS = ['Read', 'Glob', 'Grep', 'LS', 'NotebookRead'];

/** Names that are no typo, though a worker may have no such tool. */
export const FOREIGN_TOOLS = [
  ...Object.values(ALIASES).flat(),
  ...'NotebookEdit NotebookRead WebSearch TodoRead TodoWrite AskUserQuestion SlashCommand PowerShell LSP'.split(' '),
  ...'EnterPlanMode ExitPlanMode EnterWorktree ExitWorktree Monitor ToolSearch SendMessage'.split(' '),
  ...'TaskCreate TaskGet TaskList TaskUpdate CronCreate CronDelete CronList'.split(' '),
  ...'ListMcpResourcesTool ReadMcpResourceTool'.split(' '),
];

/** The tool's own name, then its aliases. */
export function namesOf(tool: string): string[] {
  return [tool, ...((Object.hasOwn(ALIASES, tool) && ALIASES[tool]) || [])];
}

/** Whether `name` is one of `names`, in any case. */
export function isAmong(name: string, names: string[]): boolean {
  return names.some((other) => other.toLowerCase() === name.toLowerCase());
}
