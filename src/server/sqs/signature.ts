// Checks AWS Signature Version 4, in a header or in the query of a presigned URL. The secret key is a token.
import { createHmac, hash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { remembering } from '../../base/remembering.js';
import type { Signer, Tokens } from '../grant.js';
import { SqsError } from './errors.js';
import { asInteger } from './input.js';
import { parametersOf } from './query.js';

export const ALGORITHM = 'AWS4-HMAC-SHA256';
const AUTHORIZATION = /^AWS4-HMAC-SHA256 +Credential=(.{1,512}?), *SignedHeaders=([^ ,]+), *Signature=(\w+)$/;
const CREDENTIAL = /^(.{0,400})\/(\d{8}\/[^/]{0,64}\/sqs\/aws4_request)$/;
const MAX_SKEW_MS = 15 * 60_000;
const MAX_EXPIRES_SECONDS = 7 * 86_400;
const MAX_KEYS_OF_SIGNER = 16;

/** By scope: the signing keys that have matched. Deriving one takes four times as long as using it. */
const KEYS = new WeakMap<Signer, Map<string, Buffer>>();

/** No message quotes the request, since a token may be in any part of it by mistake. */
function incomplete(text: string): SqsError {
  return new SqsError('IncompleteSignature', text);
}

const timeOf = remembering((date) =>
  Date.parse(/^\d{8}T\d{6}Z$/.test(date) ? date.replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:') : ''),
);

function encode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac('sha256', key).update(text).digest();
}

/** A request's signature, of which all has been checked that can be without its body. */
export class Signature {
  readonly #scope: string;
  readonly #date: string;
  readonly #digest: Buffer;
  readonly #keyId: string;
  /** The canonical request, up to the hash of the body. */
  readonly #head: string;

  constructor({ method, headers }: IncomingMessage, path: string, query: string) {
    const parameters = query === '' ? [] : parametersOf(query);
    const given = (name: string): string | undefined => parameters.find(([each]) => each === `X-Amz-${name}`)?.[1];
    const isPresigned = given('Algorithm') === ALGORITHM;
    if (!isPresigned && headers.authorization === undefined)
      throw new SqsError('MissingAuthenticationToken', 'sign the request, with the token as the secret key');
    const [credential = '', signedHeaders = '', hex = ''] = isPresigned
      ? ['Credential', 'SignedHeaders', 'Signature'].map(given)
      : (AUTHORIZATION.exec(headers.authorization as string)?.slice(1) ?? []);
    [, this.#keyId, this.#scope] = CREDENTIAL.exec(credential) ?? [];
    this.#date = `${isPresigned ? given('Date') : headers['x-amz-date']}`;
    this.#digest = Buffer.from(hex, 'hex');
    if (this.#scope === undefined || hex.length !== 64 || this.#digest.length !== 32)
      throw incomplete(`the request needs an ${ALGORITHM} signature for the service sqs`);
    if (Number.isNaN(timeOf(this.#date))) throw incomplete('the request needs an X-Amz-Date such as 20270101T090000Z');

    const names = signedHeaders.split(';');
    // Whoever saw a request could otherwise send it again as another action.
    if (!names.includes('host') || ('x-amz-target' in headers && !names.includes('x-amz-target')))
      throw incomplete('the signature must cover the headers Host and X-Amz-Target');
    const expires = isPresigned && given('Expires');
    const lifeMs = expires ? asInteger('X-Amz-Expires', expires, 1, MAX_EXPIRES_SECONDS) * 1000 : MAX_SKEW_MS;
    const ageMs = Date.now() - timeOf(this.#date);
    if (ageMs > lifeMs || ageMs < -MAX_SKEW_MS || !this.#scope.startsWith(this.#date.slice(0, 8))) {
      const text = `the signature has expired or is dated ahead; the server's time is ${new Date().toISOString()}`;
      throw new SqsError('SignatureDoesNotMatch', text);
    }

    const signed = parameters.filter(([name]) => name !== 'X-Amz-Signature');
    // A space sorts before every character of an encoded name, as the end of a name must.
    const pairs = signed.map(([name, value]) => `${encode(name)} ${encode(value)}`).sort();
    let head = `${method}\n${path.split('/').map(encode).join('/')}\n${pairs.join('&').replaceAll(' ', '=')}\n`;
    for (const name of names) head += `${name}:${`${headers[name] ?? ''}`.replace(/\s+/g, ' ')}\n`;
    this.#head = `${head}\n${signedHeaders}\n`;
  }

  signersAmong(tokens: Tokens): readonly Signer[] {
    const signers = tokens.signersOf(this.#keyId);
    if (signers.length > 0) return signers;
    throw new SqsError('InvalidClientTokenId', 'the access key id must be the name of a token in the access file');
  }

  /** Returns who has signed it. */
  verify(tokens: Tokens, body: Buffer): Signer {
    const scope = this.#scope;
    const text = `${ALGORITHM}\n${this.#date}\n${scope}\n${hash('sha256', this.#head + hash('sha256', body))}`;
    for (const signer of this.signersAmong(tokens)) {
      const keys = KEYS.get(signer) ?? new Map<string, Buffer>();
      const known = keys.get(scope);
      const key =
        known ??
        scope
          .split('/')
          .slice(1)
          .reduce(hmac, signer.keyOfDay(scope.slice(0, 8)));
      if (!timingSafeEqual(hmac(key, text), this.#digest)) continue;
      if (known !== undefined) return signer;
      if (keys.size === MAX_KEYS_OF_SIGNER) keys.clear();
      KEYS.set(signer, keys.set(scope, key));
      return signer;
    }
    const advice = 'the secret key must be the token, and a proxy must keep the Host and the path';
    throw new SqsError('SignatureDoesNotMatch', `the signature is wrong; ${advice}`);
  }
}
