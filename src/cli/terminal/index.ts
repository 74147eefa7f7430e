/**
 * All that the command writes for a person. Begin with `Screen`, the terminal while a session runs: `draw` makes its
 * rows, `editor` takes what is typed, and `outcome.ts` prints how a turn ended.
 *
 * Commands with nothing live to show use `print.ts`, and import it directly so that they load no more than they need.
 * Text from a model, a tool or a user passes through `printable` in `style.ts` before it is written.
 */
export { drawItem, drawLive, drawPlan, logItem } from './draw/index.js';
export { Editor } from './editor/index.js';
export { Screen } from './screen.js';
