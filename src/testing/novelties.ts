import { fieldsOf, isServerResult } from './checks/shape.js';
import type { Block } from './wire.js';

/** Block types and fields that only the script has sent. The API takes back what it sends, so the endpoint does too. */
export class Novelties {
  private readonly types = new Set<string>();
  private readonly fields = new Set<string>();

  note(block: Block): void {
    const known = fieldsOf(block.type);
    if (!known && !isServerResult(block)) this.types.add(block.type);
    for (const field of Object.keys(block)) {
      if (known && !known.includes(field)) this.fields.add(`${block.type}.${field}`);
    }
  }

  hasType(type: string): boolean {
    return this.types.has(type);
  }

  /** The block without its novel fields. */
  without(block: Block): object {
    if (this.fields.size === 0) return block;
    return Object.fromEntries(Object.entries(block).filter(([field]) => !this.fields.has(`${block.type}.${field}`)));
  }
}
