/** Tool use for models that have none: calls are `<function_call>` blocks in the text. */
import type { CallBlock, ToolSpec } from '../contract/blocks.js';

const OPEN = '<function_call>';
const CLOSE = '</function_call>';

type Segment =
  | { type: 'text'; text: string }
  /** `json` is undefined where the text ends before the call does. */
  | { type: 'call'; json: string | undefined };

export function protocolInstructions(tools: ToolSpec[]): string {
  const list = tools.map(({ name, description, inputSchema }) => JSON.stringify({ name, description, inputSchema }));
  return `To use a tool, write ${OPEN}{"name": "Tool", "arguments": {…}}${CLOSE} and end your reply. The result follows in the next message. The tools:\n${list.join('\n')}`;
}

export function callAsText({ name, input }: CallBlock): string {
  return `${OPEN}${JSON.stringify({ name, arguments: input })}${CLOSE}`;
}

export function resultAsText(tool: string, text: string, failed: boolean): string {
  return `<function_result name="${tool}"${failed ? ' error="true"' : ''}>\n${text}\n</function_result>`;
}

/** Accepts a code fence around the JSON and a missing closing tag. A tag that no object follows is only text. */
export function splitCalls(text: string): Segment[] {
  const opening = /<function_call>\s*(?:```\w*\s*)?(?=\{|$)/g;
  const segments: Segment[] = [];
  let position = 0;
  for (let match = opening.exec(text); match; match = opening.exec(text)) {
    segments.push({ type: 'text', text: text.slice(position, match.index) });
    // A closing tag at the very end shows that the model finished, even if its braces do not match.
    const closedAt = text.trimEnd().endsWith(CLOSE) ? text.indexOf(CLOSE, opening.lastIndex) : undefined;
    const end = endOfObject(text, opening.lastIndex) ?? closedAt;
    segments.push({ type: 'call', json: end === undefined ? undefined : text.slice(opening.lastIndex, end) });
    if (end === undefined) return segments;
    const closing = /(?:\s*```)?(?:\s*<\/function_call>)?/y;
    closing.lastIndex = end;
    position = end + (closing.exec(text)?.[0].length ?? 0);
    opening.lastIndex = position;
  }
  return [...segments, { type: 'text', text: text.slice(position) }];
}

/** Counts braces outside strings, so a tag or a brace inside a value ends nothing. */
export function endOfObject(text: string, start: number): number | undefined {
  let depth = 0;
  let inString = false;
  for (let index = start; index < text.length; index++) {
    const character = text[index];
    if (inString && character === '\\') index++;
    else if (character === '"') inString = !inString;
    else if (!inString && character === '{') depth++;
    else if (!inString && character === '}' && --depth === 0) return index + 1;
  }
  return undefined;
}
