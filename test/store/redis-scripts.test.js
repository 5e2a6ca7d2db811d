import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { minify } from '../../dist/store/redis/scripts/minify.js';
import { closedAfter, connect, tempDirectory } from '../support/fixtures.js';
import { startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

test('a long string is refused, since it cannot be shortened', () => {
  expect(() => minify('', 'return [[a -- b]]', [])).toThrow('long string');
});

describe.skipIf(lacks('redis-server'))('with Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());

  test.each([
    ['a comment after code', 'local a = 1 -- note\nlocal b = 2\nreturn a + b'],
    ['a comment with a quote', "local a = 1 -- it's so\nreturn a -- isn't it"],
    ['a comment after constants', 'local ONE, TWO = 1, 2 -- note\nreturn ONE + TWO'],
    [
      'a comment after a function',
      'local function two() return 2 end -- note\nlocal function unused()\n  return 1\nend\nreturn two()',
    ],
    ['a long comment', 'local a = 1 --[[ a\nnote ]] + 2 --[==[ ]] ]==]\nreturn a'],
    ['dashes in strings', `local a = 'x -- y' .. "z -- a" .. 'it\\'s -- a'\nreturn a`],
    ['two minus signs', 'local a = 5\nreturn a - -2'],
    ['numbers beside dots', 'local a = 1 .. 2 .. 0.5\nreturn a .. 1e3'],
    ['any number of arguments', 'local function count(...) return #{ ... } end\nreturn count(1, 2)'],
    [
      'a field with the name of a variable',
      'local key = 1\nlocal map = { key = key + 1 }\nreturn { map.key, map["key"] }',
    ],
  ])('a script with %s means the same when shortened, whatever its line ends', async (_title, source) => {
    const expected = await redis.admin.eval(source, 0);
    for (const lineEnd of ['\n', '\r\n'])
      expect(await redis.admin.eval(minify('', source.replaceAll('\n', lineEnd), []), 0)).toEqual(expected);
  });

  test('a rare function is built when it is called, and an unused one is left out', async () => {
    const shared = "local function rare() return 'rare' end\nlocal function unused() return 'gone' end\n";
    const text = minify(shared, 'return rare()', ['rare']);
    expect([await redis.admin.eval(text, 0), text.includes('gone')]).toEqual(['rare', false]);
  });

  test('a build from a clone with Windows line ends works', async () => {
    const root = tempDirectory();
    for (const path of ['dist', 'package.json']) cpSync(join(ROOT, path), join(root, path), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'));
    const lua = join(root, 'dist/store/redis/lua');
    for (const name of readdirSync(lua, { recursive: true }).filter((each) => each.endsWith('.lua')))
      writeFileSync(join(lua, name), readFileSync(join(lua, name), 'utf8').replaceAll('\n', '\r\n'));
    const { createServer } = await import(pathToFileURL(join(root, 'dist/index.js')).href);
    const client = connect(closedAfter(await createServer({ port: 0, httpPort: 0, redis: redis.url })).url);
    await client.pushMany(['pulled', 'leased']);
    expect([await client.pull(), await client.ack(await client.reserve())]).toEqual(['pulled', []]);
  });
});
