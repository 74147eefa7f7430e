/** Passes a command's output to watchers while it runs. A later attempt goes on where the last one stopped. */
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ifExists } from '../../host/atomic-file.js';
import type { CallContext } from '../tool.js';
import { endOffset, type Piece, readPieces, textOf, wholeCharacters, wholeLines, wholeSequences } from './output.js';
import { withoutSequences } from './terminal.js';

/** Bytes of one command that are shown live. Each is a write to the store's feed. */
const LIVE_BYTES = 262_144;

export class LiveOutput {
  private lastEnd = 0;

  private constructor(
    private readonly folder: string,
    private readonly call: CallContext,
    private shown: number,
  ) {}

  static async open(folder: string, call: CallContext): Promise<LiveOutput> {
    const shown = call.resumedFrom && (await ifExists(readFile(join(folder, 'shown'), 'utf8')));
    return new LiveOutput(folder, call, Number(shown) || 0);
  }

  /** A line that is still growing waits, because a secret that is cut in two would escape redaction. */
  async showNew(): Promise<void> {
    const pieces = await this.unshown();
    const end = endOffset(pieces, this.shown);
    const ready = end === this.lastEnd || end >= LIVE_BYTES ? wholeCharacters(pieces) : wholeLines(pieces);
    this.lastEnd = end;
    if (!this.show(wholeSequences(ready), end)) return;
    // Losing this file only shows some output twice, which is no reason to fail the call.
    await writeFile(join(this.folder, 'shown'), String(this.shown), { mode: 0o600 }).catch(() => {});
  }

  async showRest(): Promise<void> {
    const pieces = await this.unshown();
    this.show(pieces, endOffset(pieces, this.shown));
  }

  private async unshown(): Promise<Piece[]> {
    return this.shown < LIVE_BYTES ? readPieces(this.folder, this.shown, LIVE_BYTES - this.shown) : [];
  }

  private show(pieces: Piece[], end: number): boolean {
    if (this.shown >= LIVE_BYTES) return false;
    const full = end >= LIVE_BYTES;
    const text = full
      ? `${textOf(wholeLines(pieces), this.shown)}[Live output ends here.]\n`
      : textOf(pieces, this.shown);
    if (text === '') return false;
    this.shown = full ? end : endOffset(pieces, this.shown);
    // A colour code in the middle of a secret, as grep prints one, would hide it from redaction.
    this.call.onOutput(withoutSequences(text));
    return true;
  }
}
