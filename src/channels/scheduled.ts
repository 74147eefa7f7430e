/** How a turn that a schedule began is known, and how it stays silent. */

/** Begins the id of a schedule's message. */
export const SCHEDULED = 'scheduled-';

/** An answer that is only this is not posted. */
export const NOTHING_TO_SAY = 'NO_REPLY';
