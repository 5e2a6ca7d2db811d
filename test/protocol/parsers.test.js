import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJson } from '../../dist/client/codec.js';
import { QueueError } from '../../dist/index.js';
import { ACTIONS } from '../../dist/protocol/actions.js';
import { eachMessage } from '../../dist/protocol/batch.js';
import { Framer, OVERLONG } from '../../dist/protocol/framer.js';
import { readMessage } from '../../dist/protocol/json-reader.js';
import { PARAMETERS } from '../../dist/protocol/parameters.js';
import { bind, readBody, readLine } from '../../dist/protocol/request.js';
import { wireName } from '../../dist/protocol/wire.js';
import { chunksOf, mutated } from '../support/arbitraries.js';

const json = fc.jsonValue({ stringUnit: 'binary' }).map((value) => JSON.stringify(value));
const spacedJson = fc
  .tuple(fc.jsonValue({ stringUnit: 'grapheme' }), fc.constantFrom('', ' ', '\t'))
  .map(([value, gap]) => JSON.stringify(value, null, gap));

const messagesOf = (batch) => [...eachMessage(batch, (message) => message)];

function succeeds(step) {
  try {
    step();
    return true;
  } catch {
    return false;
  }
}

function expectAgreement(bytes) {
  const isJson = succeeds(() => JSON.parse(new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes)));
  // Long input is read a word at a time, so each case is tried both ways.
  for (const padding of [0, 301])
    expect(
      succeeds(() => readMessage(Buffer.concat([Buffer.alloc(padding, ' '), bytes]))),
      `${bytes}`,
    ).toBe(isJson);
}

test('the scanner accepts exactly what JSON.parse does', () => {
  fc.assert(fc.property(mutated(fc.oneof(json, spacedJson)), expectAgreement), { seed: 2, numRuns: 10_000 });
  const tokens = fc.array(fc.constantFrom(...'{}[],:"\\u01-+.eE \ta', 'true', 'null', '"k"', '\\u00e9'), {
    maxLength: 8,
  });
  fc.assert(
    fc.property(tokens, (list) => expectAgreement(Buffer.from(list.join('')))),
    { seed: 3, numRuns: 20_000 },
  );
});

test('every byte at every place in a word of a string is judged rightly', () => {
  for (let byte = 0; byte < 256; byte++) {
    for (let place = 0; place < 4; place++)
      expectAgreement(Buffer.from([34, ...Buffer.from('é!#]'.slice(0, place)), byte, ...Buffer.from('n!#]x"')]));
  }
});

test('under any split of the input, the same messages come out', () => {
  const property = fc.property(
    fc.array(fc.array(spacedJson, { maxLength: 4 }), { maxLength: 4 }),
    fc.array(fc.nat(40)),
    fc.boolean(),
    (batches, sizes, crlf) => {
      const expected = batches.map((batch) => batch.map((text) => text.replaceAll('\n', '')));
      const bytes = Buffer.from(
        expected.map((batch) => `[ "push_many" , [ ${batch.join(' , ')} ] ]${crlf ? '\r\n\r\n' : '\n'}`).join(''),
      );
      const framer = new Framer(1e6);
      const found = [];
      for (const chunk of chunksOf(bytes, sizes)) {
        framer.feed(chunk);
        for (let line = framer.next(); line; line = framer.next())
          found.push(messagesOf(bind(readLine(line)).messages).map(String));
      }
      expect(found).toEqual(expected);
    },
  );
  fc.assert(property, { seed: 4, numRuns: 500 });
});

test('a line past the limit is reported once and never held', () => {
  const framer = new Framer(10);
  const seen = [];
  for (const chunk of ['0123456789\r', '\n01234', '567890', 'x'.repeat(1e6), 'y\nnext\n']) {
    framer.feed(Buffer.from(chunk));
    for (let line = framer.next(); line; line = framer.next()) seen.push(line === OVERLONG ? line : `${line}`);
    expect(framer.partialBytes).toBeLessThanOrEqual(11);
  }
  expect(seen).toEqual(['0123456789', OVERLONG, 'next']);
});

test('a request, however mangled, is bound or refused with one of our errors', () => {
  const kwargs = fc.dictionary(
    fc.constantFrom(...Object.keys(PARAMETERS).map(wireName), 'value', '__proto__'),
    fc.jsonValue({ maxDepth: 1 }),
    { maxKeys: 2 },
  );
  const request = fc.tuple(
    fc.constantFrom(...Object.keys(ACTIONS), 'constructor'),
    fc.array(fc.jsonValue({ maxDepth: 1 }), { maxLength: 2 }),
    kwargs,
    fc.integer(),
  );
  const property = fc.property(
    mutated(request.map((parts) => JSON.stringify(parts))),
    fc.boolean(),
    (bytes, asBody) => {
      let messages = [];
      try {
        const body = () => Buffer.from(bytes.toString('latin1').replace(/^\["\w+",(.*),-?\d+\]$/s, '[$1]'), 'latin1');
        messages = messagesOf(bind(asBody ? readBody('push_many', body()) : readLine(bytes)).messages);
      } catch (error) {
        expect(error).toBeInstanceOf(QueueError);
      }
      for (const message of messages) expect(succeeds(() => JSON.parse(message))).toBe(true);
    },
  );
  fc.assert(property, { seed: 5, numRuns: 10_000 });
});

test("Python's NaN and Infinity pass, and clients decode them", () => {
  const text = '{"a":[NaN,-Infinity,Infinity,"NaN"],"__proto__":1}';
  expect(Object.entries(parseJson(readMessage(Buffer.from(text))))).toEqual([
    ['a', [Number.NaN, -Infinity, Infinity, 'NaN']],
    ['__proto__', 1],
  ]);
  for (const wrong of ['-NaN', 'nan', 'Inf', '+Infinity'])
    expect(() => readMessage(Buffer.from(wrong))).toThrow('malformed');
});
