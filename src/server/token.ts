import { createHash, createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { checkToken } from '../protocol/names.js';
import type { Signer, Tokens } from './grant.js';

const SALT = randomBytes(16).toString('hex');
const UNLIMITED = {};

/** A token is kept only in this form, in a closure or in a private field, so none can reach a log. Nobody outside the process can work a digest out. */
export function digestOf(token: string): Buffer {
  return createHash('sha256')
    .update(SALT + token)
    .digest();
}

export function signerOf(token: string): Signer {
  return { keyOfDay: (day) => createHmac('sha256', `AWS4${token}`).update(day).digest() };
}

/** The token of a server that has no access file. */
export class SingleToken implements Tokens {
  readonly hasGrants = false;
  readonly #digest: Buffer;
  readonly #signers: Signer[];

  constructor(token: string) {
    this.#digest = digestOf(checkToken(token));
    this.#signers = [signerOf(token)];
  }

  /** It has no name, so any key id will do. */
  signersOf(): Signer[] {
    return this.#signers;
  }

  admit(offered: string | undefined): object | undefined {
    return timingSafeEqual(this.#digest, digestOf(offered ?? '')) ? UNLIMITED : undefined;
  }
}
