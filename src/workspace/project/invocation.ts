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

const FENCED_BLOCK = /^[ \t>]*(`{3,}|~{3,})(?!`|~)[ \t]*([\w+-]*)[^`\n]*\n.*?(?:^[ \t>]*\1|$(?!.))/gms;
/** A block in one of these may be a command or a text to fill in. In any other, `$1` belongs to the language. */
const TEMPLATE_LANGUAGE = /^(|(ba|z)?sh|shell|console|te?xt|markdown|md|json|ya?ml)$/i;
/** Shell code that has arguments of its own: a shebang, a function, or `$#`, `$@` or `shift`. */
const SCRIPT = /^[ \t]*(#!|function \w|[\w-]+ ?\(\) ?\{|shift\b)|\$[#@]/m;

/** Text in which `$N` is never a placeholder. */
const LITERALS = [
  // Escaped, doubled as in a Makefile, or the start of a formula.
  /[\\$]\$\d+|\$\d+(?=\^|\$(?!\w))/g,
  // The quoted program of another interpreter, after its options.
  /\b(?:[gm]?awk|sed|perl|ruby|(?:ba|z)?sh)(?= )(?: +-[^\s']*| +\w+=[^\s']+| *'[^']{0,2000}')+/g,
  // A block on one line that is not JSON, a query's parameters, and a regular expression's groups.
  /\{(?!\s*")[^{}\n]*\}/g,
  /\b(?:WHERE [\w.]+ ?(?:[=<>]|IN\b|LIKE\b)|VALUES ?\(|SET \w+ ?=)[^\n`]*|\.replace(?:All)?\([^\n`]*/g,
  // A shell function that is not in a fenced block.
  /\w ?\(\) ?\{[^{}]{0,2000}\}/g,
  // Prices: by their digits, by what follows, and by what comes before.
  /\$\d+(?:[.,]\d|[kKMB]\b|bn\b|\+|[-–]\$?\d\d)/g,
  /(?:\b(?:between|from) \$\d+ (?:and|to) )?\$\d+(?: ?\/ ?| an? | per | each | every )(?:second|minute|hour|hr|day|night|week|month|mo|year|yr|seat|user|person|head|piece|item|call|request|[GT]B)\b/gi,
  /\$\d+ (?:per|each|apiece|million|billion|USD|dollars?|fee|monthly|yearly|annually|discount|refund)\b/gi,
  /(?:\b(?:costs?|costing|priced at|(?:price|fee|budget) (?:is|of)|charges|worth) (?:only |about |just )?|\bUS|[~≈])\$\d+/gi,
];

/** A path, such as `/var/log`, is no invocation. */
export function invocationIn(message: string): Invocation | undefined {
  const [, name, args = ''] = /^\s*\/([^\s/]+)(?:\s(.*))?$/s.exec(message) ?? [];
  return name === undefined ? undefined : { name, args: args.trim() };
}

/**
 * Fills in `$ARGUMENTS`, and single words by `$1` or `$ARGUMENTS[0]`. Quotes keep words together. A number for which
 * there is no word stays as it is. Claude Code has counted both from `$1` and from `$0`, so a file that names `$0`
 * counts from there.
 *
 * `expectsArguments` is false for a skill whose header does not say that it takes any.
 */
export function withArguments(body: string, args: string, expectsArguments = true): string {
  const words = [...args.matchAll(/"([^"]*)"|'([^']*)'|\S+/g)].map(
    ([word, double, single]) => double ?? single ?? word,
  );
  const numbers = numberedPlaceholders(body, expectsArguments);
  const first = [...numbers.values()].includes(0) ? 0 : 1;
  return body.replace(/(?<!\\)\$(?:ARGUMENTS\b(?:\[(\d+)\])?|(\d+))/g, (whole, index, number, offset: number) => {
    if (number !== undefined) return (numbers.has(offset) ? words[Number(number) - first] : undefined) ?? whole;
    return index === undefined ? args : (words[Number(index)] ?? '');
  });
}

/** The number of each `$N` that stands for an argument, by its offset in `body`. */
function numberedPlaceholders(body: string, expectsArguments: boolean): Map<number, number> {
  const blank = (text: string): string => ' '.repeat(text.length);
  const outsideCode = body.replace(FENCED_BLOCK, (block, _fence, language: string) =>
    expectsArguments && TEMPLATE_LANGUAGE.test(language) && !SCRIPT.test(block) ? block : blank(block),
  );
  const open = LITERALS.reduce((text, literal) => text.replace(literal, blank), outsideCode);
  const found = [...open.matchAll(/\$(\d+)/g)].map((match) => [match.index, Number(match[1])] as const);
  // Placeholders count up without a gap, so a lone `$5` is a price. Only a text that expects arguments may skip a
  // word, and even there a lone `$10` is a price.
  const used = new Set(found.map(([, number]) => number));
  let gap = 1;
  while (used.has(gap)) gap++;
  return new Map(found.filter(([, number]) => number < gap || (expectsArguments && number < 10)));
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
