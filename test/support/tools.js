import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';

const PYTHON_PACKAGES = '/usr/lib/python3/dist-packages';

/** Debian's builds, which speak the Query protocol. Newer ones may come first on PATH. */
export const SQS_CLIENTS = {
  aws: '/usr/bin/aws',
  boto3: `${PYTHON_PACKAGES}/boto3`,
  celery: `${PYTHON_PACKAGES}/celery`,
  symfony: '/usr/share/php/Symfony/Component/Messenger/Bridge/AmazonSqs/autoload.php',
};

/** Programs that some tests need, and what is skipped without each. */
export const OPTIONAL_TOOLS = {
  chromium: 'the dashboard',
  nginx: 'the dashboard behind a proxy',
  'redis-server': 'the Redis store',
  'redis-cli': 'resharding',
  'redis-sentinel': 'failover',
  initdb: 'the outbox on PostgreSQL',
  promtool: 'the alert rules',
  openssl: 'TLS',
  python3: 'the Python example and terminal behaviour',
  curl: "the manual's shell examples",
  nc: "the manual's shell examples",
  php: 'SQS with symfony',
  ...Object.fromEntries(Object.entries(SQS_CLIENTS).map(([name, path]) => [path, `SQS with ${name}`])),
};

/** Debian keeps PostgreSQL's server off PATH, in a directory for each version. */
function postgresDirectories() {
  const root = '/usr/lib/postgresql';
  return existsSync(root) ? readdirSync(root).map((version) => join(root, version, 'bin')) : [];
}

export function findTool(name) {
  return [...process.env.PATH.split(delimiter), '/usr/sbin', ...postgresDirectories()]
    .map((directory) => resolve(directory, name))
    .find(existsSync);
}

/** For `describe.skipIf`. */
export function lacks(...names) {
  return names.some((name) => findTool(name) === undefined);
}
