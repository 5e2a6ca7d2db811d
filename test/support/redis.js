import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { freePort, launch, until } from './processes.js';

async function start(program, settings, port, directory = mkdtempSync(join(tmpdir(), 'zenqueue-redis-'))) {
  const config = join(directory, 'redis.conf');
  writeFileSync(config, [`port ${port}`, 'bind 127.0.0.1', `dir ${directory}`, ...settings].join('\n'));
  const process = launch(program, [config]);
  await process.says(/Ready to accept|Sentinel ID/);
  const password = /^requirepass (.*)/m.exec(settings.join('\n'))?.[1];
  const admin = new Redis({ port, host: '127.0.0.1', password, lazyConnect: true, retryStrategy: null }).on(
    'error',
    () => {},
  );
  const kill = () => {
    admin.disconnect();
    return process.stop();
  };
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    admin,
    child: process.child,
    kill,
    /** Starts it again with the same port and files. */
    revive: () => start(program, settings, port, directory),
    async close() {
      await kill();
      rmSync(directory, { recursive: true, force: true });
    },
  };
}

export async function startRedis(settings = []) {
  return start('redis-server', ['save ""', 'repl-diskless-sync-delay 0', ...settings], await freePort());
}

export async function joinCluster(nodes) {
  const busPort = await freePort();
  const node = await startRedis(['cluster-enabled yes', `cluster-port ${busPort}`]);
  for (const other of nodes) await other.admin.cluster('MEET', '127.0.0.1', node.port, busPort);
  return node;
}

export async function startCluster() {
  const nodes = [];
  for (let i = 0; i < 3; i++) {
    const node = await joinCluster(nodes);
    await node.admin.cluster('ADDSLOTSRANGE', Math.ceil((i * 16_384) / 3), Math.ceil(((i + 1) * 16_384) / 3) - 1);
    nodes.push(node);
  }
  for (const { admin } of nodes)
    await until(async () => (await admin.cluster('INFO')).includes('cluster_state:ok'), { everyMs: 50 });
  const url = `redis-cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`).join(',')}`;
  return { url, nodes, close: () => Promise.all(nodes.map((node) => node.close())) };
}

/** A primary, two replicas and a sentinel. */
export async function startSentinel() {
  const primary = await startRedis();
  const replicas = [];
  for (let i = 0; i < 2; i++) replicas.push(await startRedis([`replicaof 127.0.0.1 ${primary.port}`]));
  await primary.admin.set('seen', 1);
  await until(async () => (await primary.admin.wait(2, 100)) === 2);
  const watch = [`sentinel monitor main 127.0.0.1 ${primary.port} 1`, 'sentinel down-after-milliseconds main 1000'];
  const sentinel = await start('redis-sentinel', [...watch, 'sentinel failover-timeout main 3000'], await freePort());
  const isKnown = (fields) => fields[fields.indexOf('master-link-status') + 1] === 'ok';
  await until(async () => (await sentinel.admin.call('SENTINEL', 'REPLICAS', 'main')).filter(isKnown).length === 2, {
    everyMs: 50,
  });
  const close = () => Promise.all([sentinel, primary, ...replicas].map((node) => node.close()));
  return { url: `redis-sentinel://127.0.0.1:${sentinel.port}/main`, primary, close };
}
