// Checks AWS Signature Version 4, in a header or in the query of a presigned URL. The secret key is a token.
import { createHmac, hash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { remembering } from '../../base/remembering.js';
import type { Signer, Tokens } from '../grant.js';
import { SqsError } from './errors.js';
import { asInteger } from './input.js';
import { parametersOf } from './query.js';

export const ALGORITHM = 'AWS4-HMAC-SHA256';
const TERMS =
  /^AWS4-HMAC-SHA256 +Credential=(.{0,400})\/(\d{8}\/[!-.0-~]{0,64}\/sqs\/aws4_request), *SignedHeaders=([^ ,]+), *Signature=$/;
const HEX_LENGTH = 64;
const BLOCK_BYTES = 64;
const MAX_SKEW_MS = 15 * 60_000;
const MAX_EXPIRES_SECONDS = 7 * 86_400;
const MAX_KEYS_OF_SIGNER = 16;

type Hmac = (text: string) => string;

/** By scope: the signing keys that have matched. Deriving one takes far longer than using it. */
const KEYS = new WeakMap<Signer, Map<string, Hmac>>();

/** No message quotes the request, since a token may be in any part of it by mistake. */
function incomplete(text: string): SqsError {
  return new SqsError('IncompleteSignature', text);
}

/** What comes before the digits of a signature. A client sends the same all day. */
const termsOf = remembering((text) => {
  const [, keyId, scope, signedHeaders] = TERMS.exec(text) ?? [];
  if (scope === undefined) throw incomplete(`the request needs an ${ALGORITHM} signature for the service sqs`);
  return { keyId, scope, signedHeaders, names: signedHeaders.split(';') };
}, 512);

const timeOf = remembering((date) =>
  Date.parse(/^\d{8}T\d{6}Z$/.test(date) ? date.replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:') : ''),
);

function encode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

function canonicalTargetOf(path: string, parameters: [string, string][]): string {
  const signed = parameters.filter(([name]) => name !== 'X-Amz-Signature');
  // A space sorts before every character of an encoded name, as the end of a name must.
  const pairs = signed.map(([name, value]) => `${encode(name)} ${encode(value)}`).sort();
  return `${path.split(/\/+/).map(encode).join('/')}\n${pairs.join('&').replaceAll(' ', '=')}`;
}

/** HMAC as RFC 2104 defines it, from two plain hashes, which cost half as much as `createHmac`. The text is short, and ASCII. */
function hmacOf(signer: Signer, scope: string): Hmac {
  const [day, ...steps] = scope.split('/');
  const key = steps.reduce((last, step) => createHmac('sha256', last).update(step).digest(), signer.keyOfDay(day));
  const [inner, outer] = [Buffer.alloc(BLOCK_BYTES + 256), Buffer.alloc(BLOCK_BYTES + 32)];
  for (let at = 0; at < BLOCK_BYTES; at++) [inner[at], outer[at]] = [(key[at] ?? 0) ^ 0x36, (key[at] ?? 0) ^ 0x5c];
  return (text) => {
    const end = BLOCK_BYTES + inner.write(text, BLOCK_BYTES, 'latin1');
    outer.write(hash('sha256', inner.subarray(0, end), 'binary'), BLOCK_BYTES, 'latin1');
    return hash('sha256', outer);
  };
}

/** It takes as long wherever they differ. */
function areEqual(one: string, other: string): boolean {
  let difference = 0;
  for (let at = 0; at < HEX_LENGTH; at++) difference |= one.charCodeAt(at) ^ other.charCodeAt(at);
  return difference === 0;
}

/** Checks all that can be without the body. What it returns checks the rest, and gives the signer. */
export function readSignature(
  tokens: Tokens,
  { method, headers }: IncomingMessage,
  path: string,
  query: string,
): (body: Buffer) => Signer {
  const parameters = query === '' ? [] : parametersOf(query);
  const given = (name: string): string | undefined => parameters.find(([each]) => each === `X-Amz-${name}`)?.[1];
  const isPresigned = query !== '' && given('Algorithm') === ALGORITHM;
  const authorization = isPresigned
    ? `${ALGORITHM} Credential=${given('Credential')},SignedHeaders=${given('SignedHeaders')},Signature=${given('Signature')}`
    : headers.authorization;
  if (authorization === undefined)
    throw new SqsError('MissingAuthenticationToken', 'sign the request, with the token as the secret key');
  const { keyId, scope, signedHeaders, names } = termsOf(authorization.slice(0, -HEX_LENGTH));
  const date = `${isPresigned ? given('Date') : headers['x-amz-date']}`;
  const ageMs = Date.now() - timeOf(date);
  if (Number.isNaN(ageMs)) throw incomplete('the request needs an X-Amz-Date such as 20270101T090000Z');
  // Whoever saw a request could otherwise send it again as another action.
  if (!names.includes('host') || (headers['x-amz-target'] !== undefined && !names.includes('x-amz-target')))
    throw incomplete('the signature must cover the headers Host and X-Amz-Target');
  const expires = isPresigned && given('Expires');
  const lifeMs = expires ? asInteger('X-Amz-Expires', expires, 1, MAX_EXPIRES_SECONDS) * 1000 : MAX_SKEW_MS;
  if (ageMs > lifeMs || ageMs < -MAX_SKEW_MS || !scope.startsWith(date.slice(0, 8))) {
    const text = `the signature has expired or is dated ahead; the server's time is ${new Date().toISOString()}`;
    throw new SqsError('SignatureDoesNotMatch', text);
  }
  let head = `${method}\n${path === '/' && query === '' ? '/\n' : canonicalTargetOf(path, parameters)}\n`;
  for (const name of names) {
    const value = `${headers[name] ?? ''}`;
    head += `${name}:${value.includes('  ') ? value.replace(/ +/g, ' ') : value}\n`;
  }
  const signersNow = (): readonly Signer[] => {
    const signers = tokens.signersOf(keyId);
    if (signers.length > 0) return signers;
    throw new SqsError('InvalidClientTokenId', 'the access key id must be the name of a token in the access file');
  };
  signersNow();

  return (body) => {
    const digest = hash('sha256', `${head}\n${signedHeaders}\n${hash('sha256', body)}`);
    for (const signer of signersNow()) {
      const keys = KEYS.get(signer) ?? new Map<string, Hmac>();
      const known = keys.get(scope);
      const hmac = known ?? hmacOf(signer, scope);
      if (!areEqual(hmac(`${ALGORITHM}\n${date}\n${scope}\n${digest}`), authorization.slice(-HEX_LENGTH))) continue;
      if (known !== undefined) return signer;
      if (keys.size === MAX_KEYS_OF_SIGNER) keys.clear();
      KEYS.set(signer, keys.set(scope, hmac));
      return signer;
    }
    const advice = 'the secret key must be the token, and a proxy must keep the Host and the path';
    throw new SqsError('SignatureDoesNotMatch', `the signature is wrong; ${advice}`);
  };
}
