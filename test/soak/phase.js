import { readdirSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createClient } from '../../dist/index.js';
import { median } from '../support/median.js';
import { clockShiftedBy } from '../support/preloads.js';
import { launch, portOf, residentBytes, serveProcess, until } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { range, seeded } from '../support/random.js';
import { Application } from './application.js';
import { serveCrowd } from './crowd.js';
import { pullIntoSmallFile } from './faults.js';
import { Ledger } from './ledger.js';
import { failBacklog, fillLimits, gatherUnderLimits } from './limits.js';
import { SqsClients } from './sqs-clients.js';
import { Webhooks } from './webhooks.js';

const WORKER = fileURLToPath(new URL('worker.js', import.meta.url));
const MAX_BACKLOG = 5000;
/** Longer than any fault keeps the store from a worker. So only a worker's death or a lost ack excuses a second run. */
const LEASE_MS = 12_000;
/** How long a worker that died may have been waiting to send an ack. */
const UNSENT_MS = 5000;
const MONTH_MS = 30 * 86_400_000;
const LIMITS = ['--max-memory', '48MiB', '--max-message', '1MiB', '--max-connections', '11000'];
const ignore = () => {};

/**
 * Producers and workers on one store, with faults throughout. Servers are restarted only in the first
 * third, so that the other two show whether one process's memory and descriptors stay flat.
 */
export async function runPhase(settings) {
  const {
    flags,
    survivesKill,
    isShared,
    seconds,
    connections,
    random,
    clockFile,
    queue = 'default',
    storeFaults,
  } = settings;
  const shiftClock = (ms) => writeFileSync(clockFile, `${ms}`);
  shiftClock(0);
  const start = (ports = []) =>
    serveProcess(['--sqs', ...LIMITS, ...flags, ...ports], { env: clockShiftedBy(clockFile) });
  let server = await start();
  const startAgain = async () => {
    server = await start(['-p', `${portOf(server.url)}`, '--http-port', `${portOf(server.httpUrl)}`]);
  };
  const others = isShared ? [await start()] : [];
  const proxies = await Promise.all([server, ...others].map(({ url }) => startProxy(url)));
  const urls = proxies.map(({ url }) => url);
  const httpProxies = await Promise.all([server, ...others].map(({ httpUrl }) => startProxy(httpUrl)));
  const endpoints = httpProxies.map(({ url }) => url);
  const ledger = new Ledger();
  const application = new Application('application', seeded(random.below(2 ** 31)));
  const webhooks = new Webhooks('webhooks', seeded(random.below(2 ** 31)));
  const sqs = new SqsClients(endpoints, seeded(random.below(2 ** 31)));
  const startedAt = performance.now();
  const progress = () => (performance.now() - startedAt) / 1000 / seconds;
  const faults = {};
  let isRunning = true;

  /** A worker that ends while it is in this set is replaced. */
  const workers = new Set();
  const hire = (heartbeatMs) => {
    const argument = JSON.stringify({
      urls,
      queue,
      applicationQueue: application.name,
      webhookQueue: webhooks.name,
      heartbeatMs,
      leaseMs: LEASE_MS,
    });
    const worker = launch(process.execPath, [WORKER, argument]);
    createInterface({ input: worker.child.stdout }).on('line', (line) => {
      if (line.startsWith('[')) return webhooks.noteRun(...JSON.parse(line));
      const [serial, at] = line.split(' ').map(Number);
      if (at === undefined) ledger.markDone(serial, worker.child.pid);
      else application.noteStart(serial, at);
    });
    workers.add(worker);
    void worker.exited.then(({ code }) => {
      ledger.excuse(performance.now() - UNSENT_MS, worker.child.pid);
      if (!workers.delete(worker)) return;
      if (code !== null) faults.handlerCrash = (faults.handlerCrash ?? 0) + 1;
      hire(heartbeatMs);
    });
  };
  hire(300);
  hire(undefined);

  const producer = createClient(urls, { queue, heartbeatMs: 300 });
  // One message in a thousand is never done, and so never leaves this count.
  const isBackedUp = () => ledger.confirmed * 0.998 - ledger.done > MAX_BACKLOG;
  const produce = async (size) => {
    while (isRunning) {
      if (isBackedUp()) await sleep(20);
      else {
        const jobs = range(size).map(() => ({ serial: ledger.issued++, padding: 'x'.repeat(ledger.issued % 400) }));
        const options = { priority: ledger.issued % 3, delayMs: ledger.issued % 7 === 0 ? 20 : 0 };
        await producer.pushMany(jobs, options).then(() => jobs.map(({ serial }) => ledger.confirm(serial)), ignore);
        await sleep(5);
      }
    }
  };

  /** As a web process does: one push at a time, on a connection of its own. */
  const produceAlone = async () => {
    const client = createClient(urls, { queue, heartbeatMs: 300 });
    while (isRunning) {
      if (isBackedUp()) await sleep(20);
      else {
        const serial = ledger.issued++;
        const options = { key: `${serial}`, priority: serial % 3 };
        await client.push({ serial }, options).then(
          () => ledger.confirm(serial),
          () => sleep(5),
        );
      }
    }
    await client.close();
  };

  const directly = async (use) => {
    const client = createClient(server.url, { queue });
    return use(client).finally(() => client.close());
  };
  const buryDead = () =>
    directly(async (client) => {
      const dead = client.queue(`${queue}.dead`);
      for (const { serial } of await dead.pullMany(null, { timeoutMs: 0 }).catch(() => [])) ledger.markDead(serial);
    });
  const levelOf = async () => {
    const text = await (await fetch(`${server.httpUrl}/metrics`)).text();
    const metric = (name) => Number(new RegExp(`^zenqueue_${name} (.*)`, 'm').exec(text)[1]);
    return metric('memory_bytes') / metric('memory_limit_bytes');
  };
  /** No push may fail for it, over either protocol. */
  const restartUnderLoad = async () => {
    let isOver = false;
    const failures = [];
    const pushing = [server.url, server.url, server.httpUrl, server.httpUrl].map(async (url) => {
      const client = createClient(url, { queue, offlineTimeoutMs: 30_000 });
      while (!isOver) {
        const serial = ledger.issued++;
        await client.push({ serial }).then(
          () => ledger.confirm(serial),
          (error) => failures.push(error),
        );
      }
      await client.close();
    });
    await sleep(100);
    await server.stop('SIGTERM');
    await startAgain();
    isOver = true;
    await Promise.all(pushing);
    const lost = failures.find(({ code }) => code === 'unconfirmed' || code === 'connection');
    if (lost !== undefined) throw new Error('a planned restart failed a push', { cause: lost });
  };
  const freeze = async ({ child }, ms) => {
    child.kill('SIGSTOP');
    await sleep(ms);
    child.kill('SIGCONT');
  };
  const untilHealth = (status) =>
    until(async () => (await fetch(`${server.httpUrl}/health`, { method: 'HEAD' })).status === status, { everyMs: 50 });
  /** The fault strikes while a wait that can never have enough is gathering messages. */
  const whileGathering = (fault) => () =>
    directly(async (client) => {
      client.pullMany(1e9).then((jobs) => jobs.map(({ serial }) => ledger.markDone(serial)), ignore);
      await sleep(100);
      await fault({ untilHealth, ledger });
      await untilHealth(200);
    });
  const chaos = {
    ...Object.fromEntries(Object.entries(storeFaults ?? {}).map(([name, fault]) => [name, whileGathering(fault)])),
    async shortWrite() {
      for (const { serial } of await pullIntoSmallFile(`${server.url}/${queue}`)) ledger.markDone(serial);
    },
    cut: () => [proxies, httpProxies].map((each) => random.pick(each).cut()),
    stall() {
      const [native, http] = [proxies, httpProxies].map((each) => random.pick(each));
      for (const proxy of [native, http]) proxy.stall(random.pick(['client', 'server', 'both']));
      // HTTP has no heartbeats, so the server would keep these connections until the next cut.
      setTimeout(http.cut, 3000).unref();
    },
    fill: () => directly(fillLimits),
    failBacklog: () => directly((client) => failBacklog(client, settings.levelOf ?? levelOf)),
    gatherUnderLimits: () => directly(gatherUnderLimits),
    async jumpClock() {
      application.clockJumps++;
      shiftClock(random.pick([MONTH_MS, -3_600_000]));
      await sleep(1200);
      shiftClock(0);
      await sleep(600);
    },
    freezeWorker: () => freeze(random.pick([...workers]), 1000),
    killWorker: () => [...workers][0].stop(),
    ...(isShared && { freezeServer: () => freeze(server, 3000) }),
  };
  const restarts = {
    restartServer: restartUnderLoad,
    killServer: whileGathering(() => server.stop().then(startAgain)),
  };
  const samples = [[], [], []];
  const misbehave = async () => {
    const all = { ...chaos, ...(survivesKill && restarts) };
    const names = Object.keys(all);
    // Every fault comes at least once, however short the run.
    const firsts = names.toReversed();
    for (
      let crowd = connections;
      progress() < 1 || firsts.length > 0;
      await sleep(random.below(2000) * Math.min(seconds / 30, 1))
    ) {
      const name = firsts.shift() ?? random.pick(progress() < 1 / 3 ? names : Object.keys(chaos));
      await all[name]();
      faults[name] = (faults[name] ?? 0) + 1;
      await buryDead();
      if (crowd > 0 && progress() > 0.3) {
        faults.crowdServed = await serveCrowd(server.url, crowd);
        if (faults.crowdServed !== crowd)
          throw new Error(`${faults.crowdServed} of ${crowd} connections got a message of their own`);
        crowd = 0;
      }
      const { pid } = server.child;
      const descriptors = process.platform === 'linux' ? readdirSync(`/proc/${pid}/fd`).length : 0;
      samples[Math.min(Math.floor(progress() * 3), 2)].push({ MiB: residentBytes(pid) / 2 ** 20, descriptors });
    }
  };

  let features;
  try {
    await directly((client) => application.setUp(client));
    await sqs.setUp();
    const loads = [
      ...[1, 1, 1, 1, 10, 50].map(produce),
      ...range(8).map(produceAlone),
      application.run(producer, () => isRunning),
      webhooks.run(producer, () => isRunning),
      sqs.run(() => isRunning),
    ];
    await Promise.all([misbehave().finally(() => (isRunning = false)), ...loads]);
    for (const proxy of proxies) proxy.cut();
    const isEmpty = async (client) => (await client.stats(queue))[queue].bytes === 0;
    await directly((client) => until(() => isEmpty(client), { everyMs: 100, timeoutMs: 60_000 }));
    await buryDead();
    features = await directly((client) => application.account(client));
    for (const { problems, ...counts } of [await directly((client) => webhooks.account(client)), await sqs.account()])
      features = { ...features, ...counts, problems: [...features.problems, ...problems] };
  } finally {
    const stopping = [...workers].map((worker) => worker.stop());
    workers.clear();
    await Promise.all([producer.close(), sqs.close(), ...stopping]);
    await Promise.all([...proxies, ...httpProxies].map((proxy) => proxy.close()));
    await Promise.all([server, ...others].map((each) => each.stop()));
  }
  const thirds = (field) => samples.slice(1).map((third) => Math.round(median(third.map((sample) => sample[field]))));
  return { ...ledger.account(), ...features, faults, MiB: thirds('MiB'), descriptors: thirds('descriptors') };
}
