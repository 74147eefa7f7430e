/** The place where a page ended, as opaque text. It holds all that the next page needs, so any process can serve that. */
import type { z } from 'zod';
import { invalidField } from '../errors.js';

export interface PageOptions {
  limit?: number;
  /** The `next` of the page before. */
  page?: string;
}

export function pageToken(place: unknown): string {
  return Buffer.from(JSON.stringify(place)).toString('base64url');
}

export function placeIn<T>(token: string, schema: z.ZodType<T>): T {
  try {
    return schema.parse(JSON.parse(Buffer.from(token, 'base64url').toString()));
  } catch {
    throw invalidField('page', 'expected the "next" of an earlier page, unchanged.');
  }
}
