import type { Redis } from 'ioredis';
import type { Logger } from '../../../base/logger.js';
import { inTime } from '../errors.js';

/** This Redis can never be used as it is set up. */
export class Unusable extends Error {}

const WILL_NOT_MEND =
  /WRONGPASS|NOAUTH|NOPERM|invalid password|DB index|cluster support disabled|certificate|undeclared key/i;

/** Being away is no reason not to start, but a wrong password is. */
export function unusableFor(message: string): Unusable | undefined {
  return WILL_NOT_MEND.test(message) ? new Unusable(`Redis cannot be used (${message}); check --redis`) : undefined;
}

/** Warns of settings that would lose messages. A user who may not ask for INFO hears nothing. */
export async function inspectSettings(primaries: Redis[], isCluster: boolean, logger: Logger): Promise<void> {
  const infos = await Promise.all(primaries.map((node) => inTime(node.info()).catch(() => '')));
  if (!isCluster && infos[0]?.includes('cluster_enabled:1'))
    throw new Unusable('this Redis is a cluster; use redis-cluster:// in --redis');
  // Nothing that matters has an expiry, so the volatile policies are safe.
  const policy = infos.map((info) => /^maxmemory_policy:(allkeys\S+)/m.exec(info)?.[1]).find(Boolean);
  if (policy !== undefined)
    logger.warn({ policy }, `Redis may evict messages under maxmemory-policy ${policy}; set it to noeviction`);
}
