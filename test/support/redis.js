import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { shardOf } from '../../dist/store/redis/keys.js';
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

export async function joinCluster(nodes, settings = []) {
  const busPort = await freePort();
  const node = await startRedis(['cluster-enabled yes', `cluster-port ${busPort}`, ...settings]);
  for (const other of nodes) await other.admin.cluster('MEET', '127.0.0.1', node.port, busPort);
  return node;
}

async function addReplica(primary, nodes, settings) {
  const replica = await joinCluster(nodes, settings);
  const id = await primary.admin.cluster('MYID');
  await until(() => replica.admin.cluster('REPLICATE', id).catch(() => false), { everyMs: 50 });
  // A replica that has been sent nothing may not stand for election.
  await until(async () => /master_link_status:up/.test(await replica.admin.info('replication')), { everyMs: 50 });
  const replicaId = await replica.admin.cluster('MYID');
  const isKnown = async ({ admin }) => new RegExp(`${replicaId} .*slave ${id}`).test(await admin.cluster('NODES'));
  for (const node of nodes) await until(() => isKnown(node), { everyMs: 50 });
  return replica;
}

/** Three primaries. With `replicated`, each has a replica, and the cluster fails over within a few seconds. */
export async function startCluster({ replicated = false, settings: own = [] } = {}) {
  const settings = replicated ? [...own, 'cluster-node-timeout 1500', 'cluster-replica-validity-factor 0'] : own;
  const nodes = [];
  for (let i = 0; i < 3; i++) {
    const node = await joinCluster(nodes, [...settings, 'cluster-allow-replica-migration no']);
    await node.admin.cluster('ADDSLOTSRANGE', Math.ceil((i * 16_384) / 3), Math.ceil(((i + 1) * 16_384) / 3) - 1);
    await node.admin.cluster('BUMPEPOCH');
    nodes.push(node);
  }
  const replicas = replicated ? await Promise.all(nodes.map((node) => addReplica(node, nodes, settings))) : [];
  const all = [...nodes, ...replicas];
  for (const { admin } of all)
    await until(async () => (await admin.cluster('INFO')).includes('cluster_state:ok'), { everyMs: 50 });
  const living = () => all.filter(({ child }) => child.exitCode === null && child.signalCode === null);
  const cluster = {
    url: `redis-cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`).join(',')}`,
    nodes,
    slotOf: (queue) => living()[0].admin.cluster('KEYSLOT', `{${shardOf(queue)}}`),
    /** The first `count` queue names whose slot passes the check. */
    async queuesIn(count, isWanted) {
      const names = [];
      for (let i = 0; names.length < count; i++) if (isWanted(await cluster.slotOf(`q${i}`))) names.push(`q${i}`);
      return names;
    },
    /** A primary other than this one. */
    async primaryBeside(node) {
      const owners = await Promise.all([16_383, 8000, 5000].map((slot) => cluster.ownerOf(slot)));
      return owners.find((owner) => owner !== node);
    },
    /** Leaves a slot half moved, with two of its keys on another primary. */
    async beginMove(slot) {
      const source = await cluster.ownerOf(slot);
      const target = await cluster.primaryBeside(source);
      const [sourceId, targetId] = await Promise.all([source, target].map(({ admin }) => admin.cluster('MYID')));
      const moveKeys = async (count) => {
        const keys = await source.admin.cluster('GETKEYSINSLOT', slot, count);
        if (keys.length > 0) await source.admin.migrate('127.0.0.1', target.port, '', 0, 5000, 'KEYS', ...keys);
      };
      await target.admin.cluster('SETSLOT', slot, 'IMPORTING', sourceId);
      await source.admin.cluster('SETSLOT', slot, 'MIGRATING', targetId);
      await moveKeys(2);
      return {
        async finish() {
          await moveKeys(10_000);
          for (const { admin } of [target, source]) await admin.cluster('SETSLOT', slot, 'NODE', targetId);
          await until(async () => (await cluster.ownerOf(slot)) === target, { everyMs: 50 });
        },
      };
    },
    async ownerOf(slot) {
      const ranges = await living()[0].admin.cluster('SLOTS');
      const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last);
      return all.find((node) => node.port === port);
    },
    /** Moves the lowest slots of one primary to another, as an operator does. Resolves with how redis-cli ended. */
    async reshard(from, to, slots) {
      const [source, target] = await Promise.all([from, to].map(({ admin }) => admin.cluster('MYID')));
      const flags = ['--cluster-from', source, '--cluster-to', target, '--cluster-slots', `${slots}`, '--cluster-yes'];
      // redis-cli refuses to begin until the nodes agree about the last move.
      return until(async () => {
        const ended = await launch('redis-cli', ['--cluster', 'reshard', `127.0.0.1:${from.port}`, ...flags]).exited;
        return !ended.stdout.includes("don't agree") && ended;
      });
    },
    /** Has the replica of a slot's primary take over, as an operator does. */
    async switchOver(slot) {
      const old = await cluster.ownerOf(slot);
      const [, , [[, port]]] = await until(async () => {
        const role = await old.admin.role();
        return role[2].length > 0 && role;
      });
      await all.find((node) => node.port === Number(port)).admin.cluster('FAILOVER');
      await until(async () => /master_link_status:up/.test(await old.admin.info('replication')), { everyMs: 50 });
      await until(async () => (await cluster.ownerOf(slot)) !== old, { everyMs: 50 });
    },
    /** Kills a primary, and starts it again once its replica has taken over. */
    async failOver(primary) {
      const ranges = await primary.admin.cluster('SLOTS');
      const [slot] = ranges.find(([, , [, port]]) => port === primary.port);
      await primary.kill();
      const hasMovedOn = async ({ admin }) =>
        (await admin.cluster('SLOTS')).find(([first, last]) => first <= slot && slot <= last)[2][1] !== primary.port &&
        (await admin.cluster('INFO')).includes('cluster_state:ok');
      for (const node of living()) await until(() => hasMovedOn(node), { everyMs: 50 });
      const revived = await primary.revive();
      all[all.indexOf(primary)] = revived;
      const isInSync = async () => /master_link_status:up/.test(await revived.admin.info('replication'));
      await until(isInSync, { everyMs: 50 });
    },
    close: () => Promise.all(all.map((node) => node.close())),
  };
  return cluster;
}

/** A primary, two replicas and some sentinels. */
export async function startSentinel(count = 1) {
  const primary = await startRedis();
  const replicas = [];
  for (let i = 0; i < 2; i++) replicas.push(await startRedis([`replicaof 127.0.0.1 ${primary.port}`]));
  await primary.admin.set('seen', 1);
  await until(async () => (await primary.admin.wait(2, 100)) === 2);
  const settings = [
    `sentinel monitor main 127.0.0.1 ${primary.port} ${Math.floor(count / 2) + 1}`,
    `sentinel down-after-milliseconds main ${count === 1 ? 1000 : 5000}`,
    'sentinel failover-timeout main 3000',
  ];
  const sentinels = [];
  for (let i = 0; i < count; i++) sentinels.push(await start('redis-sentinel', settings, await freePort()));
  const isKnown = (fields) => fields[fields.indexOf('master-link-status') + 1] === 'ok';
  const knowsAll = async ({ admin }) =>
    (await admin.call('SENTINEL', 'REPLICAS', 'main')).filter(isKnown).length === 2 &&
    (await admin.call('SENTINEL', 'SENTINELS', 'main')).length === count - 1;
  for (const sentinel of sentinels) await until(() => knowsAll(sentinel), { everyMs: 50 });
  const close = () => Promise.all([...sentinels, primary, ...replicas].map((node) => node.close()));
  const hosts = sentinels.map(({ port }) => `127.0.0.1:${port}`);
  return { url: `redis-sentinel://${hosts}/main`, primary, replicas, sentinels, close };
}

/** The arguments of each command that Redis runs during `work`, those of scripts included. */
export async function commandsDuring(redis, work) {
  const monitor = await redis.admin.monitor();
  const seen = [];
  monitor.on('monitor', (_time, args) => seen.push(args));
  await work();
  await redis.admin.echo('end');
  await until(() => seen.some(([name]) => name === 'echo'));
  monitor.disconnect();
  return seen;
}
