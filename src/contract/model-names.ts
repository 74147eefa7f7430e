/** The names that one model goes by: an alias, a dated id, and the ids that cloud platforms give it. */

/** The current model of each line. */
export const ALIASES = {
  fable: 'claude-fable-5-2',
  opus: 'claude-opus-5-6',
  sonnet: 'claude-sonnet-5-6',
  haiku: 'claude-haiku-5-5',
} as const;

/**
 * The id that an alias stands for, on the platform of the model `beside` it. Any other name is an id already.
 * Claude Code's suffix `[1m]` asks for a window that these models always have.
 */
export function resolveModel(name: string, beside = ''): string {
  const plain = name.replace(/(?<=.)\[1m\]$/i, '');
  const id = Object.entries(ALIASES).find(([line]) => line === plain.toLowerCase())?.[1];
  return id ? (splitModelId(beside)?.platform ?? '') + id : plain;
}

/** `us.anthropic.claude-haiku-4-5-20251001-v1:0` is `claude-haiku-4-5` on the platform `us.anthropic.`. */
export function splitModelId(id: string): { platform: string; name: string } | undefined {
  const [, platform = '', name] =
    /^(.*?)(claude-[a-z]+-\d(?:-\d)?)(?:[-@]\d{8})?(?:-v\d+(?::\d+)?)?(?::\d+k)?$/.exec(id) ?? [];
  return name === undefined ? undefined : { platform, name };
}
