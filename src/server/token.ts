import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { checkToken } from '../protocol/names.js';
import type { Tokens } from './grant.js';

const SALT = randomBytes(16).toString('hex');
const UNLIMITED = {};

/** Only digests are kept, so a token cannot reach a log. Nobody outside the process can work one out. */
export function digestOf(token: string): Buffer {
  return createHash('sha256')
    .update(SALT + token)
    .digest();
}

/** The token of a server that has no access file. */
export class SingleToken implements Tokens {
  readonly hasGrants = false;
  readonly #digest: Buffer;

  constructor(token: string) {
    this.#digest = digestOf(checkToken(token));
  }

  admit(offered: string | undefined): object | undefined {
    return timingSafeEqual(this.#digest, digestOf(offered ?? '')) ? UNLIMITED : undefined;
  }
}
