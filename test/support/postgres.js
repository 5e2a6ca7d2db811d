import { chownSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { launch } from './processes.js';
import { findTool } from './tools.js';

const NOBODY = 65534;

/** A new cluster that listens only on a Unix socket in its own directory. */
export async function startPostgres() {
  const programs = dirname(realpathSync(findTool('initdb')));
  const directory = mkdtempSync(join(tmpdir(), 'zenqueue-postgres-'));
  // PostgreSQL refuses to run as root.
  const isRoot = process.getuid() === 0;
  if (isRoot) chownSync(directory, NOBODY, NOBODY);
  const options = { cwd: directory, env: { LC_ALL: 'C' }, ...(isRoot && { uid: NOBODY, gid: NOBODY }) };
  const run = (program, ...args) => launch(join(programs, program), ['-D', directory, ...args], options);

  const { code, stderr } = await run('initdb', '--username=test', '--auth=trust', '--encoding=UTF8', '--no-sync')
    .exited;
  if (code !== 0) throw new Error(`initdb failed: ${stderr}`);
  const server = run('postgres', '-k', directory, '-p', '5432', '-c', 'listen_addresses=', '-c', 'fsync=off');
  await server.says(/ready to accept connections/);
  return {
    url: `postgres://test@${encodeURIComponent(directory)}:5432/postgres`,
    async close() {
      await server.stop('SIGQUIT');
      rmSync(directory, { recursive: true, force: true });
    },
  };
}
