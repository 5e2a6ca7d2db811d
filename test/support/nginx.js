import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { tempDirectory } from './fixtures.js';
import { freePort, launch, until } from './processes.js';
import { findTool } from './tools.js';

export const BASIC = { username: 'ann', password: 'open-up' };
export const ASKS_FOR_PASSWORD = 'auth_basic staff; auth_basic_user_file passwords;';

function listens(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy())).on('error', () => resolve(false));
  });
}

/** Runs nginx on loopback until the test ends, with these directives in its `server`. Resolves to its port. */
export async function startNginx(directives) {
  const [directory, port] = [tempDirectory(), await freePort()];
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  const server = `server { listen 127.0.0.1:${port}; root ${directory}; ${directives} }`;
  // As one process it keeps its user, and so can read the directory.
  const main = 'daemon off; master_process off; pid pid; events {}';
  writeFileSync(join(directory, 'nginx.conf'), `${main} http { access_log off; ${paths.join(' ')} ${server} }`);
  writeFileSync(join(directory, 'passwords'), `${BASIC.username}:{PLAIN}${BASIC.password}\n`);
  const nginx = launch(findTool('nginx'), ['-p', directory, '-c', join(directory, 'nginx.conf'), '-e', 'stderr']);
  onTestFinished(() => nginx.stop());
  const ended = nginx.exited.then(({ stderr }) => Promise.reject(new Error(`nginx ended: ${stderr}`)));
  await Promise.race([until(() => listens(port)), ended]);
  return port;
}
