// Servers with an access file.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, http, peer, recordingLogger, serve, tempDirectory } from './fixtures.js';
import { until } from './processes.js';

export const ROOT = 'secret-of-root';

export function tokenOf(name) {
  return `secret-of-${name}`;
}

/** The text of a file. `{ mailer: 'push,work emails' }` is a line with the token `tokenOf('mailer')`. */
export function textOf(grants) {
  return Object.entries(grants)
    .map(([name, terms]) => `${name} ${tokenOf(name)} ${terms}\n`)
    .join('');
}

export function writeAccessFile(text) {
  const path = join(tempDirectory(), 'access');
  writeFileSync(path, text);
  return path;
}

/** `root` is a client with the token of `--token`. */
export async function serveWithAccess(grants, options) {
  const accessFile = options?.accessFile ?? writeAccessFile(textOf(grants));
  const logger = recordingLogger();
  const server = await serve({ token: ROOT, logger, ...options, accessFile });
  const readings = () => logger.lines.filter(({ message }) => /^read \d|so every client|stays in force/.test(message));
  /** Resolves with the line that the server logs about what `change` does to the file. */
  const after = async (change) => {
    const before = readings().length;
    await change();
    await until(() => readings().length > before);
    return readings().at(-1);
  };
  return {
    ...server,
    accessFile,
    logger,
    readings,
    after,
    root: connect(server.url, { token: ROOT }),
    as: (name, queue, url = server.url) => connect(url, { token: tokenOf(name), queue }),
    rewrite: (next) => after(() => writeFileSync(accessFile, typeof next === 'string' ? next : textOf(next))),
    async peerAs(name, more, url = server.url) {
      const connection = await peer(url);
      const [, greeting] = await connection.ask(['hello', [], { token: tokenOf(name), ...more }]);
      return { ...connection, greeting };
    },
    httpAs: (name, method, path, body) =>
      http(server.httpUrl, method, path, { body, headers: { authorization: `Bearer ${tokenOf(name)}` } }),
  };
}
