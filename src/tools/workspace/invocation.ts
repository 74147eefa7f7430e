/** A message that starts with `/name`, and the text of a command or skill with that message's arguments filled in. */

export interface Invocation {
  name: string;
  /** All that follows the name. */
  args: string;
}

/** The fields of a header that take effect, or that only describe the file. */
const KNOWN_FIELDS = [
  ...['name', 'description', 'argument-hint', 'disable-model-invocation', 'user-invocable'],
  ...['license', 'version', 'author', 'metadata', 'compatibility'],
];
const SHELL_LINE = /(?<=^|\s)!`([^`\n]+)`/g;

/** A path, such as `/var/log`, is no invocation. */
export function invocationIn(message: string): Invocation | undefined {
  const [, name, args = ''] = /^\s*\/([^\s/]+)(?:\s(.*))?$/s.exec(message) ?? [];
  return name === undefined ? undefined : { name, args: args.trim() };
}

/**
 * Fills in `$ARGUMENTS`, and single words by `$1` or `$ARGUMENTS[0]`. Quotes keep words together. A number for which
 * there is no word stays as it is, since it may be a price or part of a script.
 *
 * Claude Code has counted both from `$1` and from `$0`, so a file that names `$0` counts from there.
 */
export function withArguments(body: string, args: string): string {
  const words = [...args.matchAll(/"([^"]*)"|'([^']*)'|\S+/g)].map(
    ([word, double, single]) => double ?? single ?? word,
  );
  const first = /\$0(?![.,]?\d)/.test(body) ? 0 : 1;
  return body.replace(/\$ARGUMENTS(?:\[(\d+)\])?|\$(\d+)(?![.,]?\d)/g, (whole, index?: string, position?: string) => {
    if (position !== undefined) return words[Number(position) - first] ?? whole;
    return index === undefined ? args : (words[Number(index)] ?? '');
  });
}

/** Leaves each !`command` to the model, so that it passes hooks, rules and approvals as any other call does. */
export function withoutShellLines(body: string): string {
  return body.replace(SHELL_LINE, '[run `$1` with Bash to see this]');
}

/** What a command or skill asks for that has no effect here, for the user. */
export function unusedParts(path: string, fields: Record<string, unknown>, body: string): string[] {
  const keys = Object.keys(fields).filter((key) => !KNOWN_FIELDS.includes(key));
  return [
    ...(keys.length > 0 ? [`${path}: these fields are not used: ${keys.join(', ')}.`] : []),
    ...(body.match(SHELL_LINE) ? [`${path}: its ! lines are not run beforehand. The model is asked to run them.`] : []),
  ];
}
