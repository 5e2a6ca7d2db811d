// Faults of the systems around the server. Each puts things right again before it returns.
import { mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CLI, freePort, launch } from '../support/processes.js';

/** Runs `zenqueue pull` into a file that cannot grow far, and returns the messages that are whole in it. */
export async function pullIntoSmallFile(url) {
  const directory = mkdtempSync(join(tmpdir(), 'zenqueue-soak-'));
  const file = join(directory, 'pulled');
  const pull = [process.execPath, CLI, 'pull', '--url', url, '-n', '1000', '--timeout', '200ms'];
  await launch('sh', ['-c', 'ulimit -f 4; exec "$@" > "$0"', file, ...pull]).exited;
  const lines = readFileSync(file, 'utf8').split('\n').slice(0, -1);
  rmSync(directory, { recursive: true });
  return lines.map((line) => JSON.parse(line));
}

export function diskFaults(data) {
  return {
    async moveDirectory({ untilHealth }) {
      renameSync(data, `${data}-moved`);
      await untilHealth(503).finally(() => renameSync(`${data}-moved`, data));
    },
  };
}

/** `holder.redis` is replaced at each restart. */
export function redisFaults(holder) {
  return {
    async demote({ untilHealth }) {
      await holder.redis.admin.replicaof('127.0.0.1', await freePort());
      await untilHealth(503);
      await holder.redis.admin.replicaof('NO', 'ONE');
    },
    loseScripts: () => holder.redis.admin.script('FLUSH'),
    async restartRedis() {
      await holder.redis.kill();
      await sleep(400);
      holder.redis = await holder.redis.revive();
    },
  };
}

/** `slot` is among the lowest, which are those that a reshard moves. */
export function clusterFaults(cluster, slot) {
  return {
    async reshard() {
      const owner = await cluster.ownerOf(slot);
      const { code, stdout } = await cluster.reshard(owner, await cluster.primaryBeside(owner), slot + 1);
      if (code !== 0) throw new Error(`the reshard failed: ${stdout.slice(-500)}`);
    },
    async halfMove() {
      const move = await cluster.beginMove(slot);
      await sleep(2500);
      await move.finish();
    },
    switchOver: () => cluster.switchOver(slot),
    async failOver({ ledger }) {
      // Acks do not wait for replicas, so the latest can be undone.
      const from = performance.now() - 1000;
      await cluster.failOver(await cluster.ownerOf(slot));
      ledger.excuse(from);
    },
  };
}
