// What a request gets if it does not say, or at most. The library and the commands start from the same values.

export const DEFAULT_LEASE_MS = 30_000;
export const DEFAULT_MAX_ATTEMPTS = 5;
/** How many messages `peek` shows. */
export const DEFAULT_PEEK = 10;
/** The most messages that one `reserve` or `peek` returns. */
export const MAX_ENTRIES = 10_000;
