/**
 * A signature covers the thinking and the model, and with `prefixCheck` also `system`, `tools` and earlier messages.
 * Thinking may be left out at either end of a conversation, but never from its middle.
 */
import { createHash } from 'node:crypto';
import { reject } from './errors.js';
import type { ModelTraits } from './models.js';
import { type Part, RunningDigest } from './prompt.js';
import { isThinking, type RequestBody } from './wire.js';

/** What a signature says. It carries all of this itself, so any endpoint can check it, even after a restart. */
type Claims = [
  model: string,
  /** The digest of tools, system and earlier turns, without their thinking. */
  prefix: string,
  /** The seal of the thinking block before this one, which shows a gap in the middle. */
  previous: string,
  /** How many thinking blocks came before, which shows one that was removed and put back. */
  earlier: number,
  /** The cost of the thinking, whose text may have been omitted. */
  tokens: number,
];

/** Signs the thinking blocks of a reply, in order. */
export type Sign = (thinking: string, tokens: number) => string;

/** Checks a prompt's thinking blocks, and returns it without those that the model does not read. */
export function verifyThinking(
  prompt: Part[],
  body: RequestBody,
  model: ModelTraits,
  foreign: 'drop' | 'reject',
): { parts: Part[]; sign: Sign } {
  const dropMismatches = body.thinking?.block_binding?.prefix_mismatch_behavior === 'drop_block';
  const latestTurn = `messages.${body.messages.findLastIndex(({ role }) => role === 'assistant')}.`;
  const prefix = new TurnPrefix();
  const parts: Part[] = [];
  let previous = '';
  let earlier = 0;

  for (const part of prompt) {
    prefix.add(part);
    if (part.block.type !== 'thinking') {
      parts.push(part);
      continue;
    }
    const { seal, claims } = openSignature(part, part.path.startsWith(latestTurn));
    const [signer, signedPrefix, signedPrevious, signedEarlier, tokens] = claims;
    if (signer !== body.model) {
      if (foreign === 'reject') invalidSignature(part);
      continue;
    }
    const inChain = earlier === 0 || (signedPrevious === previous && earlier <= signedEarlier);
    if (model.prefixCheck && !(inChain && signedPrefix === prefix.digest())) {
      if (dropMismatches) continue;
      invalidSignature(part, '. The block is bound to a different conversation.');
    }
    parts.push({ ...part, tokens });
    previous = seal;
    earlier++;
  }

  const sign: Sign = (thinking, tokens) => {
    const claims: Claims = [body.model, prefix.digest(), previous, earlier++, tokens];
    const payload = Buffer.from(JSON.stringify(claims)).toString('base64url');
    previous = sealOf(payload, thinking);
    return `${payload}.${previous}`;
  };
  return { parts, sign };
}

/** The digest of all that precedes the assistant turn being read, or about to be written. */
class TurnPrefix {
  private readonly running = new RunningDigest();
  private openTurn = '';

  add({ section, block, identity }: Part): void {
    if (isThinking(block)) return;
    this.openTurn += identity;
    if (section === 'assistant') return;
    this.running.add(this.openTurn);
    this.openTurn = '';
  }

  digest(): string {
    return this.running.digest();
  }
}

function openSignature(part: Part, inLatestTurn: boolean): { seal: string; claims: Claims } {
  const [payload = '', seal] = (part.block.signature ?? '').split('.');
  if (!seal) invalidSignature(part);
  if (seal !== sealOf(payload, part.block.thinking ?? '')) {
    if (!inLatestTurn) invalidSignature(part);
    reject(
      `${part.path}: \`thinking\` or \`redacted_thinking\` blocks in the latest assistant message cannot be modified.`,
    );
  }
  return { seal, claims: JSON.parse(Buffer.from(payload, 'base64url').toString()) };
}

function sealOf(payload: string, thinking: string): string {
  return createHash('sha1').update(`${payload}.${thinking}`).digest('base64url');
}

function invalidSignature({ path }: Part, reason = ''): never {
  reject(`${path}: Invalid \`signature\` in \`thinking\` block${reason}`);
}
