import { fork } from 'node:child_process';
import { once } from 'node:events';
import { median } from '../test/support/median.js';
import { PEERS } from './peers.js';

/** A contender that is a server, and a client in another process that runs a pattern against it. Its value is the rate, or what `measure` makes of a round. */
export function entrant(name, peer, ownPlan, measure = (round) => round()) {
  const enter = async (sharedPlan) => {
    const server = await PEERS[peer].start();
    const runner = fork(new URL('runner.js', import.meta.url), { execPath: PEERS[peer].runtime });
    const failed = once(runner, 'exit').then(() => Promise.reject(new Error(`${name} failed`)));
    failed.catch(() => {});
    const plan = {
      ...sharedPlan,
      ...ownPlan,
      url: server.url,
      concurrency: (ownPlan.concurrencies ?? sharedPlan.concurrencies)?.[0],
    };
    const round = async () => {
      runner.send(plan);
      return (await Promise.race([once(runner, 'message'), failed]))[0];
    };
    // This is also the warm-up. A contender with a choice of concurrency runs with its best.
    const trials = [];
    await round();
    for (plan.concurrency of plan.concurrencies ?? [undefined])
      trials.push({ ...(await round()), concurrency: plan.concurrency });
    plan.concurrency = trials.sort((a, b) => b.value - a.value)[0].concurrency;
    const close = () => {
      runner.kill();
      return failed.catch(server.close);
    };
    return {
      round: () => measure(round, plan, server),
      close,
      note: plan.concurrency && `concurrency ${plan.concurrency}`,
    };
  };
  return { name, needs: PEERS[peer].needs, enter };
}

/** A contender whose round sets up all that it needs. */
export function standalone(name, round, needs) {
  return { name, needs, enter: async () => ({ round, close() {} }) };
}

/** Contenders that each report one figure of the same measurement, which is taken once. `names` is by figure. */
export function figuresOf(measure, names) {
  let figures;
  return Object.entries(names).map(([figure, name]) =>
    standalone(name, async () => {
      figures ??= await measure();
      return { value: figures[figure] };
    }),
  );
}

/** Runs the contenders in turn, round after round, so that a slow spell of the machine hits them all. */
export async function race(contenders, plan, rounds) {
  const entered = [];
  try {
    for (const contender of contenders)
      entered.push({ name: contender.name, results: [], ...(await contender.enter(plan)) });
    for (let round = 0; round < rounds; round++) {
      for (const each of round % 2 === 0 ? entered : entered.toReversed()) each.results.push(await each.round());
    }
  } finally {
    for (const each of entered) await each.close();
  }
  return entered.map(({ name, note, results }) => {
    const all = (field) => results.map((result) => result[field]);
    return {
      name,
      note: results[0].bytesEach === undefined ? note : `${Math.round(median(all('bytesEach')))} B each`,
      value: median(all('value')),
      least: Math.min(...all('value')),
      most: Math.max(...all('value')),
      p50: median(all('p50')),
      p99: median(all('p99')),
    };
  });
}
