import { drainDelayed, jobMemory, longestPings, restartWithJobs } from './backlogs.js';
import { amongCrowd, idleLoad } from './crowds.js';
import { doneKeyMemory, doneKeysEnding } from './done-keys.js';
import { PEERS } from './peers.js';
import { entrant, figuresOf, standalone } from './race.js';
import {
  backlogMemory,
  diskBacklog,
  distantQueue,
  distantWorkers,
  loadLines,
  redisCeiling,
  startUp,
} from './scenarios.js';
import { exportAndImport } from './transfer.js';

const ours = (plan) => entrant('ZenQueue', 'zenqueue', { driver: 'zenqueue', ...plan });
const lists = entrant('Redis lists', 'redis', { driver: 'redis' });
const relay = entrant('A bare relay', 'relay', { driver: 'relay' });
const overHttp = entrant('ZenQueue over HTTP', 'zenqueueHttp', { driver: 'zenqueue' });
const onRedis = (plan) => entrant('ZenQueue on Redis', 'zenqueueOnRedis', { driver: 'zenqueue', ...plan });
const onDisk = (plan) => entrant('ZenQueue on disk', 'zenqueueDisk', { driver: 'zenqueue', ...plan });
const durable = [
  onDisk(),
  entrant('Redis, appendfsync always', 'redisDurable', { driver: 'redis' }),
  entrant('A bare relay, syncing', 'relayDurable', { driver: 'relay' }),
];
const bunqueue = (plan) => entrant('bunqueue', 'bunqueue', { driver: 'bunqueue', ...plan });
const bunqueueOnDisk = (name, plan) =>
  entrant(name, 'bunqueueDisk', { driver: 'bunqueue', keepsFinished: true, count: 4000, ...ONE_WORKER, ...plan });
const local = (name, kind) => entrant(name, 'none', { local: kind });
const WORKERS = { concurrencies: [1, 16] };
const ONE_WORKER = { concurrencies: [64] };
const EVERYDAY = { pattern: 'everyday', message: 'job', callers: 256 };
const DEPLOYMENT = { role: 'producers', message: 'job', concurrencies: [16] };
const DIFFERENCES = ['key', 'priority', 'delay', 'queue'];

const stallsOf = (store, peer) =>
  figuresOf(() => longestPings(peer, 1_000_000), {
    due: `${store}, falling due`,
    expired: `${store}, expiring`,
    purged: `${store}, purged`,
    redriven: `${store}, redriven`,
  });

const crowd = (kind, title, count, { peer, operations, operationsEach } = {}) => ({
  id: `crowd-${kind}${peer ? '-redis' : ''}`,
  title,
  unit: 'operations/s',
  rounds: 3,
  contenders: [count * 10, count].map((size) =>
    standalone(
      size.toLocaleString('en-US'),
      () => amongCrowd(kind, size, peer, operationsEach ? operationsEach * size : operations),
      PEERS[peer]?.needs,
    ),
  ),
  ratios: [[0, 1]],
});

const FEATURE_CROWDS = {
  groups: 'A job among ten times the groups',
  blocked: 'A job beside a blocked group ten times as long',
  listed: 'A page of 10 from ten times the backlog',
  removed: 'A remove and a push in ten times the backlog',
};

/** Everyday jobs from this many connections. Each count is in thousands, for one and for many, so that a round takes over a second. */
function fromConnections(connections) {
  const shape = `${connections} connection${connections > 1 ? 's' : ''}`;
  const plan = { ...DEPLOYMENT, connections };
  const jobs = (one, many) => ({ count: (connections === 1 ? one : many) * 1000 });
  const bullmq = (name, peer, count) => entrant(name, peer, { driver: 'bullmq', ...count });
  const bareRelay = (name, peer, count) => entrant(name, peer, { driver: 'job-relay', ...count });
  const inMemory = {
    id: `deployment-${connections}`,
    title: `Everyday jobs, ${shape}`,
    plan,
    rounds: 9,
    contenders: [
      ours(jobs(12, 40)),
      onRedis(jobs(4, 16)),
      bullmq('BullMQ', 'redis', jobs(5, 8)),
      bunqueue(jobs(3, 6)),
      bareRelay('A bare relay', 'jobRelay', jobs(20, 60)),
    ],
    ratios: [
      [0, 2],
      [1, 2],
      [0, 3],
      [4, 2],
    ],
    chart: 3,
  };
  const durably = {
    id: `deployment-disk-${connections}`,
    title: `Everyday jobs, durable, ${shape}`,
    plan,
    rounds: 9,
    contenders: [
      onDisk(jobs(4, 20)),
      bullmq('BullMQ, appendfsync always', 'redisDurable', jobs(2, 5)),
      bareRelay('A bare relay, syncing', 'jobRelayDurable', jobs(4, 30)),
    ],
    ratios: [
      [0, 1],
      [2, 1],
    ],
    chart: 1,
  };
  return [inMemory, durably];
}

const overSqs = (load, title, count, others = []) => ({
  id: `sqs-${load}`,
  title: `${title}, 32 connections`,
  plan: { role: 'sqs', driver: 'sqs', load, connections: 32, count },
  rounds: 9,
  contenders: [
    entrant('Memory', 'sqs', {}),
    entrant('Disk, synced', 'sqsDisk', {}),
    entrant('Redis', 'sqsOnRedis', {}),
    entrant('local-aws-sqs', 'localSqs', {}),
    ...others,
  ],
  ratios: [
    [0, 3],
    [1, 3],
    [2, 3],
    ...others.flatMap(() => [
      [0, 4],
      [4, 3],
    ]),
  ],
});

const STORES = { Memory: 'zenqueue', Disk: 'zenqueueDisk', Redis: 'zenqueueOnRedis' };

/** On each store, jobs with `keepMs` and a small `meta` against the same without. `counts` are by store. */
const withKeptKeys = (id, shape, plan, counts) => ({
  id,
  title: `Everyday jobs with \`keepMs\` and \`meta\`, ${shape}`,
  plan,
  rounds: 9,
  contenders: Object.entries(STORES).flatMap(([store, peer], i) =>
    [true, false].map((keeps) =>
      entrant(keeps ? store : `${store}, without`, peer, { driver: 'zenqueue', keeps, count: counts[i] }),
    ),
  ),
  ratios: [0, 2, 4].map((at) => [at, at + 1]),
});

/** `ratios` pairs contenders by their place in the list. The `chart` has those of the headline workloads. */
export const WORKLOADS = [
  ...[1, 16, 64].flatMap(fromConnections),
  {
    id: 'everyday',
    title: 'Everyday jobs, 256 callers',
    plan: EVERYDAY,
    rounds: 15,
    contenders: [
      ours({ count: 100_000, ...ONE_WORKER }),
      onRedis({ count: 20_000, ...ONE_WORKER }),
      entrant('BullMQ', 'redis', { driver: 'bullmq', count: 10_000, ...ONE_WORKER }),
      bunqueue({ count: 10_000, ...ONE_WORKER }),
      entrant('No queue at all', 'none', { driver: 'no-queue', count: 100_000, ...ONE_WORKER }),
    ],
    ratios: [
      [0, 2],
      [0, 3],
      [1, 2],
      [4, 2],
    ],
    chart: 2,
  },
  {
    id: 'everyday-disk',
    title: 'Everyday jobs, durable, 256 callers',
    plan: EVERYDAY,
    rounds: 15,
    contenders: [
      onDisk({ count: 60_000, ...ONE_WORKER }),
      entrant('BullMQ, appendfsync always', 'redisDurable', { driver: 'bullmq', count: 10_000, ...ONE_WORKER }),
    ],
    chart: 1,
  },
  {
    id: 'everyday-unsynced',
    title: 'Everyday jobs, written but not synced',
    plan: EVERYDAY,
    rounds: 3,
    contenders: [
      entrant('ZenQueue, `--fsync 1s`', 'zenqueueUnsynced', { driver: 'zenqueue', count: 60_000, ...ONE_WORKER }),
      bunqueueOnDisk('bunqueue, durable', { durable: true }),
      bunqueueOnDisk('bunqueue, buffered'),
    ],
    ratios: [
      [0, 1],
      [0, 2],
    ],
  },
  {
    id: 'groups',
    title: 'Keyed jobs in 1,000 groups',
    plan: { ...EVERYDAY, pattern: 'grouped', groups: 1000 },
    contenders: [
      ours({ count: 100_000, ...ONE_WORKER }),
      entrant('ZenQueue with no groups', 'zenqueue', {
        driver: 'zenqueue',
        groups: undefined,
        count: 100_000,
        ...ONE_WORKER,
      }),
      onRedis({ count: 20_000, ...ONE_WORKER }),
      entrant('GroupMQ', 'redis', { driver: 'groupmq', count: 10_000, concurrencies: [16, 64, 256] }),
      bunqueue({ count: 10_000, concurrencies: [64, 256] }),
    ],
    ratios: [
      [0, 1],
      [0, 4],
      [2, 3],
    ],
  },
  {
    id: 'mixed',
    title: 'Single pushes that differ, 256 callers',
    plan: { pattern: 'mixed', message: 'job', callers: 256, count: 100_000 },
    contenders: [
      ...DIFFERENCES.map((differs) => entrant(`The ${differs} differs`, 'zenqueue', { driver: 'zenqueue', differs })),
      entrant('Plain pushes', 'zenqueue', { driver: 'zenqueue' }),
    ],
    ratios: DIFFERENCES.map((_, index) => [index, DIFFERENCES.length]),
  },
  {
    id: 'latency',
    title: 'Push to handler, one job a millisecond',
    unit: 'ms',
    plan: { pattern: 'paced', message: 'job', count: 2000 },
    contenders: [
      ours(ONE_WORKER),
      entrant('BullMQ', 'redis', { driver: 'bullmq', ...ONE_WORKER }),
      bunqueue(ONE_WORKER),
    ],
    ratios: [
      [0, 1],
      [0, 2],
    ],
    comparesLatency: true,
  },
  {
    id: 'tiny',
    title: '"a" in batches of 10,000',
    plan: { pattern: 'batches', message: 'a', batch: 10_000, count: 1_000_000 },
    contenders: [
      ours(),
      overHttp,
      entrant('ZenQueue, sync client', 'zenqueue', { driver: 'zenqueue', mode: 'sync' }),
      lists,
      relay,
    ],
    ratios: [
      [0, 3],
      [1, 3],
      [2, 0],
      [4, 3],
    ],
    chart: 1,
  },
  {
    id: 'batches',
    title: '200 B in batches of 100',
    plan: { pattern: 'batches', message: 'job', batch: 100, count: 200_000 },
    rounds: 9,
    contenders: [ours(), onRedis(), lists, relay],
    ratios: [
      [0, 2],
      [1, 2],
      [3, 2],
    ],
    chart: 1,
  },
  {
    id: 'callers',
    title: '200 B, 256 callers',
    plan: { pattern: 'callers', message: 'job', callers: 256, count: 100_000 },
    contenders: [ours(), lists, relay],
    ratios: [
      [0, 1],
      [2, 1],
    ],
    chart: 1,
  },
  {
    id: 'serial',
    title: '200 B, one call at a time',
    plan: { pattern: 'callers', message: 'job', callers: 1, count: 5000 },
    rounds: 15,
    contenders: [ours(), lists, relay],
    ratios: [
      [0, 1],
      [2, 1],
    ],
    chart: 1,
  },
  {
    id: 'jobs',
    title: 'Acknowledged jobs',
    plan: { pattern: 'jobs', message: 'job' },
    contenders: [
      ours({ count: 300_000, ...WORKERS }),
      onRedis({ count: 40_000, ...WORKERS }),
      entrant('BullMQ', 'redis', { driver: 'bullmq', count: 10_000, concurrencies: [16, 64, 256, 1024] }),
      entrant('beanstalkd', 'beanstalkd', { driver: 'beanstalkd', count: 30_000 }),
      entrant('JetStream', 'nats', { driver: 'jetstream', count: 20_000 }),
      bunqueue({ count: 20_000, concurrencies: [64, 256, 1024] }),
    ],
    ratios: [
      [0, 2],
      [0, 3],
      [0, 4],
      [0, 5],
      [1, 2],
    ],
    chart: 4,
  },
  {
    id: 'durable',
    title: 'Durable pushes, 256 callers',
    plan: { pattern: 'pushes', message: 'job', callers: 256, count: 100_000 },
    contenders: durable,
    ratios: [
      [0, 1],
      [2, 1],
    ],
    chart: 1,
  },
  {
    id: 'durable-serial',
    title: 'Durable pushes, one at a time',
    plan: { pattern: 'pushes', message: 'job', callers: 1, count: 1500 },
    rounds: 15,
    contenders: durable,
    ratios: [
      [0, 1],
      [2, 1],
    ],
    chart: 1,
  },
  {
    id: 'durable-connections',
    title: 'Durable pushes, 16 connections',
    plan: { pattern: 'pushes', message: 'job', callers: 16, connections: 16, count: 10_000 },
    rounds: 9,
    contenders: durable.slice(0, 2),
    chart: 1,
  },
  {
    id: 'large',
    title: '64 KiB in batches of 10',
    plan: { pattern: 'batches', message: 'large', batch: 10, count: 1000 },
    contenders: [ours(), lists],
    chart: 1,
  },
  {
    id: 'foreign',
    title: 'Non-ASCII text in batches of 100',
    plan: { pattern: 'batches', message: 'foreign', batch: 100, count: 100_000 },
    contenders: [ours(), lists],
    chart: 1,
  },
  {
    id: 'connections',
    title: '200 B, 64 connections',
    plan: { pattern: 'callers', message: 'job', callers: 64, connections: 64, count: 20_000 },
    contenders: [ours(), lists],
    chart: 1,
  },
  {
    id: 'http',
    title: 'One push a request over HTTP, 32 connections',
    plan: { pattern: 'counted', driver: 'raw-http', message: 'job', callers: 32, connections: 32, count: 30_000 },
    rounds: 9,
    contenders: [entrant('ZenQueue', 'zenqueueHttp', {}), entrant('A bare `node:http` server', 'bareHttp', {})],
  },
  overSqs('sends', 'SQS, single sends of 200 B', 20_000, [
    entrant('A bare `node:http` server', 'bareHttp', { isBare: true }),
  ]),
  overSqs('tens', 'SQS, send, receive and delete in tens', 40_000),
  {
    id: 'distant-workers',
    title: '50 workers of one slot, Redis 20 ms away',
    rounds: 3,
    contenders: [
      standalone('On one queue', () => distantWorkers(1, 1000), 'redis-server'),
      standalone('On ten queues', () => distantWorkers(10, 1000), 'redis-server'),
    ],
  },
  {
    id: 'in-process',
    title: 'Within a process',
    plan: { count: 1_000_000 },
    contenders: [
      local('Queue, pull', 'queuePull'),
      local('Queue, pullMany', 'queuePullMany'),
      local('fastq', 'fastq'),
      local('denque', 'denque'),
    ],
    ratios: [
      [0, 2],
      [0, 3],
      [1, 3],
    ],
  },
  {
    id: 'threads',
    title: '200 B between two threads',
    plan: { count: 300_000 },
    contenders: [local('SyncQueue', 'syncQueue'), local('postMessage', 'postMessage')],
  },
  {
    id: 'forwarder',
    title: 'One at a time to a server 20 ms away',
    rounds: 3,
    contenders: [
      standalone('Through the forwarder', () => distantQueue(10_000, true)),
      standalone('Directly', () => distantQueue(50, false)),
    ],
  },
  {
    id: 'shell',
    title: 'Loading a million lines',
    rounds: 3,
    contenders: [
      standalone('zenqueue push', () => loadLines('zenqueue', 1e6)),
      standalone('redis-cli --pipe', () => loadLines('redis', 1e6), 'redis-server'),
    ],
  },
  {
    id: 'shell-memory',
    title: 'Peak memory of `zenqueue push`',
    unit: 'MiB',
    rounds: 1,
    contenders: [1e7, 1e6].map((count) =>
      standalone(`${count.toLocaleString('en-US')} lines`, () => loadLines('zenqueue', count, 'memory')),
    ),
  },
  {
    id: 'memory',
    title: 'Memory growth for 2,000,000 × 200 B',
    unit: 'MiB',
    rounds: 3,
    contenders: [
      standalone('ZenQueue', () => backlogMemory('zenqueue')),
      standalone('Redis lists', () => backlogMemory('redis'), 'redis-server'),
    ],
  },
  {
    id: 'backlog',
    title: 'Peak memory with a backlog on disk',
    unit: 'MiB',
    rounds: 1,
    contenders: [standalone('2 GiB', () => diskBacklog(2 ** 31)), standalone('256 MiB', () => diskBacklog(2 ** 28))],
  },
  {
    id: 'job-memory',
    title: 'Resident memory for each of 2,000,000 keyed, delayed jobs on disk',
    unit: 'bytes',
    rounds: 1,
    contenders: figuresOf(() => jobMemory(2_000_000), { growth: 'Growth', total: 'The whole process' }),
    ratios: [],
  },
  {
    id: 'job-restart',
    title: 'Restarting with 10,000,000 keyed, delayed jobs on disk',
    unit: 's or MiB',
    rounds: 1,
    contenders: figuresOf(() => restartWithJobs(10_000_000), {
      seconds: 'Seconds until it serves',
      before: 'MiB before it was killed',
      after: 'MiB once it serves',
      peak: 'MiB at the peak',
    }),
    ratios: [],
  },
  {
    id: 'scattered',
    title: 'Draining 300,000 × 500 B from disk',
    rounds: 3,
    contenders: [
      standalone('Delays jittered within a second', () => drainDelayed(300_000, true)),
      standalone('In order', () => drainDelayed(300_000, false)),
    ],
  },
  {
    id: 'stalls',
    title: 'Longest ping while a million keyed messages change',
    unit: 'ms',
    rounds: 1,
    contenders: [...stallsOf('Memory', 'zenqueue'), ...stallsOf('Disk', 'zenqueueDisk')],
    ratios: [],
  },
  withKeptKeys('kept', '256 callers', { ...EVERYDAY, ...ONE_WORKER }, [100_000, 60_000, 20_000]),
  withKeptKeys('kept-16', '16 connections', { ...DEPLOYMENT, connections: 16 }, [30_000, 15_000, 12_000]),
  {
    id: 'done-memory',
    title: 'Memory for each of 1,000,000 done keys, beyond its 36 characters',
    unit: 'bytes',
    rounds: 1,
    contenders: Object.entries(STORES).map(([store, peer]) =>
      standalone(store, () => doneKeyMemory(peer, 1_000_000), PEERS[peer].needs),
    ),
    ratios: [],
  },
  {
    id: 'done-ending',
    title: 'A million done keys end at one moment',
    unit: 'ms or %',
    rounds: 1,
    contenders: Object.entries(STORES).flatMap(([store, peer]) =>
      figuresOf(() => doneKeysEnding(peer, 1_000_000), {
        ping: `${store}, the longest \`status\``,
        left: `${store}, their room still in use 15 s later`,
      }).map((contender) => ({ ...contender, needs: PEERS[peer].needs })),
    ),
    ratios: [],
  },
  {
    id: 'transfer',
    title: 'Exporting and importing a million keyed jobs',
    unit: 's or ms',
    rounds: 1,
    contenders: Object.entries(STORES).flatMap(([store, peer]) =>
      figuresOf(() => exportAndImport(peer, 1_000_000, true), {
        exportSeconds: `${store}, seconds to export`,
        importSeconds: `${store}, seconds to import`,
        ping: `${store}, the longest \`status\` meanwhile`,
      }).map((contender) => ({ ...contender, needs: PEERS[peer].needs })),
    ),
    ratios: [],
  },
  {
    id: 'transfer-memory',
    title: 'Peak memory of `zenqueue export` and `import`',
    unit: 'MiB',
    rounds: 1,
    contenders: [true, false].flatMap((areKeyed) =>
      [1e7, 1e6].flatMap((count) => {
        const what = `${count.toLocaleString('en-US')} ${areKeyed ? 'keyed jobs' : 'plain messages'}`;
        return figuresOf(() => exportAndImport('zenqueueDisk', count, areKeyed), {
          exportMiB: `Export of ${what}`,
          importMiB: `Import of ${what}`,
        });
      }),
    ),
    ratios: [0, 1, 4, 5].map((at) => [at, at + 2]),
  },
  {
    id: 'start-up',
    title: 'Start-up from disk',
    unit: 's',
    rounds: 1,
    contenders: [1e7, 1e6].map((count) =>
      standalone(`${count.toLocaleString('en-US')} messages`, () => startUp(count)),
    ),
  },
  {
    id: 'redis-ceiling',
    title: 'What one Redis thread could carry, from its time in our scripts',
    plan: { driver: 'zenqueue', message: 'job' },
    contenders: Object.entries({
      'Everyday jobs, 1 connection': { ...DEPLOYMENT, connections: 1, count: 3000 },
      'Everyday jobs, 16 connections': { ...DEPLOYMENT, connections: 16, count: 10_000 },
      'Everyday jobs, 64 connections': { ...DEPLOYMENT, connections: 64, count: 16_000 },
      'Batches of 100': { pattern: 'batches', batch: 100, count: 50_000 },
      'Acknowledged jobs': { pattern: 'jobs', concurrencies: [16], count: 20_000 },
      'One message a request': { pattern: 'callers', callers: 1, count: 2000 },
    }).map(([name, plan]) => entrant(name, 'zenqueueOnRedis', plan, redisCeiling)),
    ratios: [],
  },
  crowd('messages', 'Among ten times the messages', 1e6),
  crowd('jobs', 'Among ten times the everyday jobs', 100_000),
  crowd('keys', 'Replacing among ten times the keys', 100_000),
  crowd('schedules', 'Changing one of ten times the schedules', 5000, { operations: 20_000 }),
  // A new worker fetches one job at a time, so each must get as many jobs in the large crowd as in the small.
  crowd('workers', 'A job among ten times the workers', 500, { operationsEach: 40 }),
  crowd('queues', 'Among ten times the queues', 10_000),
  crowd('waiters', 'Among ten times the waiters', 10_000),
  crowd('delayed', 'Among ten times the delayed messages', 100_000),
  crowd('leased', 'Among ten times the leased messages', 100_000),
  ...Object.entries(FEATURE_CROWDS).flatMap(([kind, title]) => [
    crowd(kind, title, kind === 'groups' ? 10_000 : 100_000, { operations: 30_000 }),
    crowd(kind, `${title}, on Redis`, kind === 'groups' ? 10_000 : 20_000, {
      peer: 'zenqueueOnRedis',
      operations: 5000,
    }),
  ]),
  {
    id: 'idle-schedules',
    title: 'Processor time of an idle server',
    unit: 'ms/s',
    rounds: 1,
    contenders: [
      standalone('10,000 schedules', () => idleLoad('zenqueue', 10_000)),
      standalone('None', () => idleLoad('zenqueue', 0)),
      standalone('10,000 schedules, on Redis', () => idleLoad('zenqueueOnRedis', 10_000), 'redis-server'),
      standalone('None, on Redis', () => idleLoad('zenqueueOnRedis', 0), 'redis-server'),
    ],
    ratios: [],
  },
].map((workload) => ({ unit: 'messages/s', rounds: 5, ratios: [[0, 1]], ...workload }));
