import { brand } from '../../base/brand.js';

/**
 * Throw it from a handler when trying again cannot help. The message goes to the dead queue at once.
 *
 * @example
 * throw new PermanentError('no such user', { cause: error });
 */
export class PermanentError extends Error {
  override name = 'PermanentError';
}

brand(PermanentError, 'PermanentError');
