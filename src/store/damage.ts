/** Stored data that is missing or unreadable. No retry mends it. */
import { StoreError } from './errors.js';

/** Everything is stored as a JSON object, whose escapes carry NULs and lone surrogates through any back end. */
export function parseStored<T>(text: string, place: string): T {
  const value = parseIfWhole<T>(text);
  if (value === undefined) throw damaged(place);
  return value;
}

export function parseIfWhole<T>(text: string): T | undefined {
  if (!text.startsWith('{')) return undefined;
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function damaged(place: string): StoreError {
  return new StoreError(`The store is damaged at ${place}. Restore it from a backup, or remove that session.`, true);
}

export function missingEntry(session: string, id: string): StoreError {
  return new StoreError(
    `The store has no entry ${JSON.stringify(id)} of session ${JSON.stringify(session)}. ` +
      'The session was removed, or it was written under another PERDURE_HOME or PERDURE_STORE_URL.',
    true,
  );
}
