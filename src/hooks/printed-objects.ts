/** Picks the outermost objects out of a program's output. It bears what a JSON parser would not, in linear time. */

export interface PrintedObject {
  text: string;
  /** Its own keys, without those of the objects in it. */
  keys: string[];
}

/** A key after a brace or a comma, quoted or not; a string, which ends with its line at the latest; or a brace. */
const TOKEN = /(?<=[{,])\s*["']?([\w$-]+)["']?\s*:|"(?:[^"\\\n]|\\.){0,10000}"?|'(?:[^'\\\n]|\\.){0,10000}'?|[{}]/g;

export function printedObjects(output: string): PrintedObject[] {
  const objects: PrintedObject[] = [];
  for (let start = output.indexOf('{'); start >= 0; ) {
    const object = objectAt(output, start);
    objects.push(object);
    start = output.indexOf('{', start + object.text.length);
  }
  return objects;
}

/** An object that is never closed ends where a line begins with the next one. */
function objectAt(output: string, start: number): PrintedObject {
  const keys: string[] = [];
  let depth = 1;
  TOKEN.lastIndex = start + 1;
  for (let match = TOKEN.exec(output); match; match = TOKEN.exec(output)) {
    const [token, key] = match;
    if (token === '{' && output[match.index - 1] === '\n') return { text: output.slice(start, match.index), keys };
    if (token === '{') depth++;
    if (token === '}' && --depth === 0) return { text: output.slice(start, match.index + 1), keys };
    if (key && depth === 1) keys.push(key);
  }
  return { text: output.slice(start), keys };
}
