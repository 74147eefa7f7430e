/** The store failed, not the work. An activity lets it through, so that Temporal tries again. */
export class StoreError extends Error {
  override name = 'StoreError';
  readonly code?: 'no_store';

  constructor(
    message: string,
    /** Whether waiting cannot help: the data is missing, damaged or of a newer format. */
    readonly permanent = false,
    options?: ErrorOptions,
  ) {
    super(message, options);
    if (!permanent) this.code = 'no_store';
  }
}

/** The database's server cannot be reached just now. */
export class DatabaseAway extends StoreError {}
