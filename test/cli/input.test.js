import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeText } from '../../dist/cli/input/decode.js';
import { readJson } from '../../dist/cli/input/json.js';
import { InputError, readLines, readNulSeparated } from '../../dist/cli/input/lines.js';
import { chunksOf, mutated } from '../support/arbitraries.js';

async function read(reader, bytes, { sizes = [1e6], encoding } = {}) {
  const messages = [];
  try {
    for await (const batch of reader(decodeText(chunksOf(Buffer.from(bytes), sizes), encoding)))
      messages.push(...batch);
    return messages;
  } catch (error) {
    expect(error).toBeInstanceOf(InputError);
    return [...messages, error];
  }
}

const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
];
const saving = fc.record({
  encode: fc.constantFrom(...ENCODINGS),
  eol: fc.constantFrom('\n', '\r\n', '\r', '\r\n \r\n'),
  last: fc.boolean(),
  sizes: fc.array(fc.nat(20)),
});
const saved = (lines, { encode, eol, last }) => encode(lines.join(eol) + (last ? eol : ''));

test('however a file is saved and however it arrives, its lines are the same', async () => {
  const line = fc.string({ unit: 'grapheme', minLength: 1 }).filter((text) => text.trim() !== '');
  const property = fc.asyncProperty(fc.array(line), saving, async (lines, how) => {
    expect(await read(readLines, saved(lines, how), how)).toEqual(lines);
  });
  await fc.assert(property, { seed: 10, numRuns: 300 });
});

test('JSON Lines, pretty-printed values and one array all give their messages', async () => {
  const layouts = [
    (values) => values.map((value) => JSON.stringify(value)).join('\n'),
    (values) => JSON.stringify(values),
    (values) => JSON.stringify(values, null, 2),
    (values) =>
      values.map((value, i) => JSON.stringify(value, null, i === 0 && Array.isArray(value) ? 0 : 2)).join('\n'),
  ];
  const values = fc.array(fc.jsonValue({ stringUnit: 'grapheme', maxDepth: 2 }), { minLength: 2, maxLength: 5 });
  const property = fc.asyncProperty(values, fc.constantFrom(...layouts), saving, async (messages, layout, how) => {
    const texts = await read(readJson, saved(layout(messages).split('\n'), how), how);
    expect(texts.map((text) => JSON.stringify(JSON.parse(text)))).toEqual(
      messages.map((value) => JSON.stringify(value)),
    );
  });
  await fc.assert(property, { seed: 11, numRuns: 500 });
});

test('mangled input gives valid messages and at most one error, whatever the chunks', async () => {
  const text = fc
    .array(fc.jsonValue({ maxDepth: 2 }), { maxLength: 3 })
    .chain((values) =>
      fc.constantFrom(JSON.stringify(values, null, 1), values.map((value) => JSON.stringify(value)).join('\n')),
    );
  const property = fc.asyncProperty(mutated(text), fc.array(fc.nat(9)), async (bytes, sizes) => {
    const whole = await read(readJson, bytes, { encoding: 'utf-8' });
    for (const message of whole) if (typeof message === 'string') JSON.parse(message);
    expect(await read(readJson, bytes, { sizes, encoding: 'utf-8' })).toEqual(whole);
    expect(await read(readLines, bytes, { sizes, encoding: 'utf-8' })).toEqual(
      await read(readLines, bytes, { encoding: 'utf-8' }),
    );
  });
  await fc.assert(property, { seed: 12, numRuns: 1500 });
});

test.each([
  ['1\n\n{"a": 1,}\n4', ['1'], 'line 3 is not valid JSON'],
  ['1\n{"a": 1\n{"a": 2}\n', ['1'], 'line 2 is not valid JSON'],
  ['1\n"open\n3', ['1'], 'line 2 is not valid JSON'],
  ['[1, 2\n[3, 4]\n', ['1'], 'line 1 is not valid JSON'],
  ['[1,\n2', ['1'], 'line 2 is the last'],
  ['1 2', [], 'line 1 is not valid JSON'],
  ['[\n1,\n\n nope,\n3]', ['1'], 'line 4 is not valid JSON'],
  ['[1,\n2,]', ['1', '2'], 'line 2 is not valid JSON'],
  ['[1,\n2]\n3', ['1', '2'], 'line 3 follows'],
])('bad JSON is named by its line: %j', async (text, before, problem) => {
  expect(await read(readJson, text)).toEqual([
    ...before,
    expect.objectContaining({ message: expect.stringContaining(problem) }),
  ]);
});

test('bytes that are not text are named by line, with the flag that helps', async () => {
  const bytes = Buffer.from('ok\r\n\r\ncaf\xe9 \x80\n', 'latin1');
  expect(await read(readLines, bytes)).toEqual([
    'ok',
    expect.objectContaining({ message: expect.stringMatching(/^line 3 .*--encoding/) }),
  ]);
  expect(await read(readLines, bytes, { encoding: 'windows-1252' })).toEqual(['ok', 'café €']);
  expect(await read(readLines, './a.png\0./b.png\0')).toEqual([
    expect.objectContaining({ message: expect.stringMatching(/NUL.*add -0/) }),
  ]);
  expect(await read(readLines, Buffer.from('no\nmark', 'utf16le'))).toEqual(['no', 'mark']);
  expect(await read(readLines, Buffer.from('a\n\xf0\x9f', 'latin1'))).toEqual(['a', expect.any(InputError)]);
});

test('a large array on one line streams, and its bytes are kept', async () => {
  const texts = await read(readJson, `[${'9007199254740993, '.repeat(100_000)}{"a": 1.0}]`, { sizes: [65_535] });
  expect([texts.length, texts[0], texts.at(-1)]).toEqual([100_001, '9007199254740993', '{"a": 1.0}']);
});

test('texts that end with NUL are kept exactly, however they arrive', async () => {
  const item = fc.string({ unit: fc.constantFrom('a', ' ', '\n', '\r', 'é', '😀'), minLength: 1 });
  const property = fc.asyncProperty(fc.array(item), fc.array(fc.nat(9)), async (items, sizes) => {
    const chunks = chunksOf(Buffer.from(items.map((each) => `${each}\0`).join('')), sizes);
    const messages = [];
    for await (const batch of readNulSeparated(decodeText(chunks, 'utf-8', { allowsNul: true })))
      messages.push(...batch);
    expect(messages).toEqual(items);
  });
  await fc.assert(property, { seed: 12, numRuns: 200 });
});
