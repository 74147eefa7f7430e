/** The colours of a diff's lines. */
import { dim, green, type Paint, red } from '../style.js';

export function paintFor(line: string): Paint {
  return line.startsWith('+') ? green : line.startsWith('-') ? red : dim;
}
