import { type Command, Option } from 'commander';
import { plural } from '../../base/units.js';
import { forward } from '../../client/forwarder/forward.js';
import { MAX_ENTRIES } from '../../protocol/defaults.js';
import { createLogger } from '../../server/log.js';
import { type AccessFlags, accessOf, withAccessFlags } from '../connect.js';
import { withVariable } from '../environment.js';
import { checkUsage } from '../exit.js';
import { durationFlag, integerFlag, logLevelFlag, sizeFlag, withExamples } from '../flags.js';
import { interruption } from '../signals.js';
import { urlFlag } from '../url-flags.js';

interface ForwardFlags extends AccessFlags {
  from: string;
  to: string;
  fromToken?: string;
  toToken?: string;
  batchSize?: number;
  batchBytes?: number;
  linger?: number;
  lease?: number;
  logLevel: string;
}

async function run(flags: ForwardFlags): Promise<void> {
  const logger = await checkUsage(() => createLogger(flags.logLevel));
  const { token, ca } = await accessOf(flags);
  const from = { url: flags.from, ca, token: flags.fromToken ?? token };
  const to = { url: flags.to, ca, token: flags.toToken ?? token };
  const { batchSize, batchBytes, linger: lingerMs, lease: leaseMs } = flags;
  const signal = interruption();
  const forwarder = checkUsage(() => forward({ from, to, batchSize, batchBytes, lingerMs, leaseMs, signal, logger }));
  logger.info({}, `forwarding from ${flags.from} to ${flags.to}`);
  const totals = await forwarder.done;
  logger.info(totals, `stopped after forwarding ${plural(totals.forwarded, 'message')}`);
}

export function addForward(program: Command): void {
  const command = program
    .command('forward')
    .description('drain a nearby queue into a distant one, in batches')
    .addOption(urlFlag('--from <url>', 'the source queue').makeOptionMandatory())
    .addOption(urlFlag('--to <url>', 'the target queue').makeOptionMandatory())
    .addOption(integerFlag('--batch-size <n>', 'the most messages in a batch (default: 10000)', 1, MAX_ENTRIES))
    .addOption(sizeFlag('--batch-bytes <size>', 'send a batch once it is this large (default: 1MiB)'))
    .addOption(durationFlag('--linger <duration>', 'how long a batch waits to fill up (default: 10ms)'))
    .addOption(
      durationFlag('--lease <duration>', 'how soon what a killed forwarder held is offered again (default: 30s)', {
        zeroAllowed: false,
      }),
    )
    .addOption(withVariable(new Option('--from-token <token>', "the source's token, if it differs")))
    .addOption(withVariable(new Option('--to-token <token>', "the target's token, if it differs")))
    .addOption(logLevelFlag());
  withExamples(
    withAccessFlags(command),
    'zenqueue forward --from zenq://127.0.0.1:3000/logs --to zenqs://far.example:3000/logs',
  ).action(run);
}
