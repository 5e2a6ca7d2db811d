// One contender's client, in a process of its own so that no other warms or litters it. It runs a round for each request.

import { runLocal } from './local.js';
import { runPattern } from './patterns.js';
import { runSqs } from './sqs.js';
import { runProducers, runWorker } from './worker-apart.js';

let clients;

async function runRound(plan) {
  if (plan.local) return runLocal(plan);
  const { connect } = await import(`./drivers/${plan.driver}.js`);
  clients ??= await Promise.all(Array.from({ length: plan.connections ?? 1 }, () => connect(plan.url, plan)));
  const run = { producers: runProducers, worker: runWorker, sqs: runSqs }[plan.role] ?? runPattern;
  return run(clients, plan);
}

process.on('message', async (plan) => process.send(await runRound(plan)));
process.on('disconnect', () => process.exit());
