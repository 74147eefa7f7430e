/** What the path in a deny or ask rule was probably meant to say. People write one as they would in a shell. */

/** Each reading is matched against every path that a call touches. */
export const MOST_READINGS = 64;

const BRACES = /(?<![\\$])\{([^{}]*,[^{}]*)\}/;
const WORKSPACE_VARIABLE = /^\$(?:(PWD|(?:CLAUDE|PERDURE)_PROJECT_DIR)|\{(PWD|(?:CLAUDE|PERDURE)_PROJECT_DIR)\})\//;

/** Without quotes, with `{a,b}` spelled out, and with the variables for the home folder and the workspace filled in. */
export function shellReadings(specifier: string): string[] {
  const plain = specifier
    .replace(/^(["'])(.*)\1$/s, '$2')
    .replace(/^\$(HOME|\{HOME\})\//, '~/')
    .replace(WORKSPACE_VARIABLE, './');
  let readings = [plain];
  while (readings.length <= MOST_READINGS && readings.some((reading) => BRACES.test(reading)))
    readings = [...new Set(readings.flatMap(withFirstBracesExpanded))];
  return readings;
}

/** Whether the pattern, up to its first wildcard, names the workspace or a folder above it. */
export function startsAboveWorkspace(absolutePattern: string, workspace: string): boolean {
  const fixed = absolutePattern.replace(/[^/]*[*?[].*$/s, '').replace(/\/*$/, '/');
  return `${workspace}/`.toLowerCase().startsWith(fixed.toLowerCase());
}

function withFirstBracesExpanded(pattern: string): string[] {
  const choices = BRACES.exec(pattern)?.[1]?.split(',');
  return choices?.map((choice) => pattern.replace(BRACES, () => choice.trim())) ?? [pattern];
}
