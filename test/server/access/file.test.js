import { describe, expect, test } from 'vitest';
import { readEntries } from '../../../dist/server/access/entries.js';
import { ROOT, serveWithAccess, writeAccessFile } from '../../support/access.js';
import { connect, http, outcome, recordingLogger, serve, tempDirectory } from '../../support/fixtures.js';

const TEXT = `# name    token     may        queues
support   T0KEN-1   read
partner   T0KEN-2   push       webhooks
mailer    T0KEN-3   push,work  emails emails.*
`;
const ENTRIES = [
  { name: 'support', token: 'T0KEN-1', may: ['read'], queues: ['*'] },
  { name: 'partner', token: 'T0KEN-2', may: ['push'], queues: ['webhooks'] },
  { name: 'mailer', token: 'T0KEN-3', may: ['push', 'work'], queues: ['emails', 'emails.*'] },
];

function read(content) {
  return readEntries(Buffer.from(content), undefined);
}

describe('an access file', () => {
  test.each([
    ['as in the manual', TEXT],
    ['with a byte-order mark', `\uFEFF${TEXT}`],
    ['in UTF-16', Buffer.from(`\uFEFF${TEXT.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['in big-endian UTF-16', Buffer.from(`\uFEFF${TEXT}`, 'utf16le').swap16()],
    ['with a comment in a code page', Buffer.from(`# für José\n${TEXT}`, 'latin1')],
    ['with CRLF', TEXT.replaceAll('\n', '\r\n')],
    ['with CR', TEXT.replaceAll('\n', '\r')],
    ['with no last line end', TEXT.trim()],
    ['with tabs', TEXT.replace(/ +/g, '\t')],
    ['with no-break spaces', TEXT.replaceAll(' ', '\u00A0')],
    ['with blank lines and indents', TEXT.replaceAll('\n', ' \n\t\n\n  ')],
    ['with comments after its lines', TEXT.replaceAll('\n', ` # Anna's "own", since 2025 *\n`)],
    ['with spaces at its commas', TEXT.replace('push,work', 'work , push').replace('emails ', 'emails, ')],
    ['with rights in upper case', TEXT.replace('push,work', 'PUSH, Work')],
    ['with every field in quotes', TEXT.replace(/^#.*/, '').replace(/\S+/g, '"$&"')],
  ])('is read %s', (_, content) => {
    expect(read(content)).toEqual({ entries: ENTRIES, doubts: [] });
  });

  test('takes any name or token in double quotes, and a # or a comma within a token', () => {
    const { entries } = read(
      String.raw`"Ann Lee" "open sesame" read "my queue" "#1" "a,b" "say \"hi\" \\" "x y*"
b s#c,r"t read`,
    );
    expect(entries).toMatchObject([
      { name: 'Ann Lee', token: 'open sesame', queues: ['my queue', '#1', 'a,b', 'say "hi" \\', 'x y*'] },
      { token: 's#c,r"t' },
    ]);
  });

  test.each(
    [
      ['SECRET', 'the token is missing'],
      ['app SECRET', 'the rights are missing'],
      ['app #SECRET read', 'the token is missing'],
      ['SECRET read', 'the name or the token is missing'],
      ['SECRET push, work', 'the name or the token is missing'],
      ['app read SECRET', 'the name or the token is missing'],
      ['my app SECRET read', 'must be read, push, work or admin'],
      ['app SECRET reed', 'must be read, push, work or admin'],
      ['app SECRET push, SECRET2', 'must be read, push, work or admin'],
      ['app SECRETé read', 'printable ASCII'],
      [`app ${'SECRET'.repeat(200)} read`, '1 to 1024'],
      ['app "SECRET read', 'a quote is not closed'],
      ['app "SECRET"read', 'needs a space'],
      ['app SECRET read *.SECRET', 'only at the end'],
      ['app SECRET read a#SECRET', 'space before the #'],
      ["app SECRET read 'my SECRET'", 'double quotes'],
      ['app SECRET read ""', '1 to 200'],
      [`app SECRET read ${'SECRET'.repeat(40)}`, '1 to 200'],
      [`${'SECRET'.repeat(20)} token read`, 'the name must'],
      ['app SECRET\0 read', 'save the file as UTF-8'],
      ['again T0KEN-2 read', 'also on line 3'],
      ['T0KEN-2 SECRET read', 'the name is also a token'],
      [`app ${ROOT} read`, "the server's own"],
      [`app SECRET read ${'q '.repeat(9000)}`, 'at most 16384'],
    ].map(([line, cause]) => [line.slice(0, 40), line, cause]),
  )('is refused for %j, with the number of the line and none of its text', async (_, line, cause) => {
    const accessFile = writeAccessFile(`${TEXT}\r\n${line}\n`);
    const error = await outcome(serve({ accessFile, token: ROOT }));
    expect(error).toMatchObject({ code: 'invalid', message: expect.stringContaining(`${accessFile}, line 6: `) });
    expect(error.message).toContain(cause);
    expect(error.stack).not.toMatch(/SECRET|T0KEN|secret-of/);
  });

  test.each([
    ['app T0KEN push work', ['work'], 'join rights with commas'],
    ['app T0KEN push #orders', ['*'], 'this token has all queues'],
  ])('warns that %j may be meant otherwise', async (line, queues, doubt) => {
    const logger = recordingLogger();
    await serve({ accessFile: writeAccessFile(line), logger });
    expect(read(line).entries).toMatchObject([{ may: ['push'], queues }]);
    expect(logger.lines).toContainEqual({ level: 'warn', message: expect.stringMatching(`line 1: .*${doubt}`) });
  });

  test.each([
    ['has no tokens', () => writeAccessFile('# nobody yet\n')],
    ['larger than 4 MiB', () => writeAccessFile('#'.repeat(5 * 2 ** 20))],
    ['at most 20000 lines', () => writeAccessFile(TEXT + '\n'.repeat(20_000))],
    ['--access-file names (ENOENT)', () => `${tempDirectory()}/missing`],
    ['--access-file names (EISDIR)', tempDirectory],
  ])('stops the start with "%s"', async (cause, pathOf) => {
    await expect(serve({ accessFile: pathOf() })).rejects.toThrow(cause);
  });

  test('needs no --token beside it, and admits nobody without one of its own', async () => {
    const server = await serve({ accessFile: writeAccessFile(TEXT) });
    for (const url of [server.url, server.httpUrl]) {
      for (const token of [undefined, 'support', 'T0KEN-', 't0ken-1'])
        await expect(connect(url, { token }).stats()).rejects.toMatchObject({ code: 'unauthorized' });
      expect(await connect(url, { token: 'T0KEN-1' }).stats()).toEqual({});
    }
    expect((await http(server.httpUrl, 'GET', '/metrics')).status).toBe(401);
  });

  test('is not spoken of by a server that has none', async () => {
    const { httpUrl } = await serve({ token: ROOT });
    const { text } = await http(httpUrl, 'POST', '/hello/', { headers: { authorization: `Bearer ${ROOT}` } });
    expect(Object.keys(JSON.parse(text)[1])).toEqual(['version', 'limits', 'features', 'order', 'store']);
  });
});

test('the log names tokens and never shows them, and its lines about one token are bounded', async () => {
  const server = await serveWithAccess({ support: 'read', ops: 'admin' });
  const [support, ops] = [server.as('support', 'mail'), server.as('ops', 'mail', server.httpUrl)];
  for (let i = 0; i < 30; i++)
    await Promise.all([outcome(support.purge()), ops.remove({ key: 'k' }), server.httpAs('stranger', 'GET', '/stats')]);
  await ops.purge();
  const lines = (level, tokenName) =>
    server.logger.lines.filter((line) => line.level === level && line.tokenName === tokenName);
  expect(
    [
      lines('debug', 'support'),
      lines('debug', 'ops'),
      lines('warn', 'support'),
      lines('warn'),
      lines('info', 'ops'),
    ].map(({ length }) => length),
  ).toEqual([30, 32, 10, 10, 11]);
  expect(lines('info', 'ops').at(-1).message).toBe('the token "ops" ran purge on the queue "mail"');
  expect(JSON.stringify(server.logger.lines)).not.toContain('secret');
});
