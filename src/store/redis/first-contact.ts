import type { Logger } from '../../protocol/logger.js';
import { messageOf } from '../../queue/errors.js';
import { ignore } from '../../queue/maybe-promise.js';
import { primariesOf, type RedisClient } from './connect.js';
import { type Keys, LAYOUT_VERSION } from './keys.js';
import { inTime } from './scripts.js';

const FIRST_CONTACT_MS = 2000;
const WILL_NOT_MEND = /WRONGPASS|NOAUTH|invalid password|DB index|cluster support disabled|certificate/i;

/** Resolves with whether Redis is there. Being away is no reason not to start, but a wrong password is. */
export function firstContact(client: RedisClient): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, FIRST_CONTACT_MS, false);
    const onError = (error: unknown): void => {
      const text = messageOf((error as { lastNodeError?: unknown }).lastNodeError ?? error);
      if (!WILL_NOT_MEND.test(text)) return;
      clearTimeout(timer);
      reject(new Error(`Redis cannot be used (${text}); check --redis`));
    };
    client.on('error', onError).once('ready', () => {
      clearTimeout(timer);
      resolve(true);
    });
  });
}

/** Refuses keys of a newer layout, and warns of settings that would lose messages. */
export async function inspect(client: RedisClient, keys: Keys, logger: Logger): Promise<void> {
  const primaries = primariesOf(client);
  const infos = await Promise.all(primaries.map((node) => inTime(node.info()).catch(() => '')));
  if (primaries[0] === client && infos[0].includes('cluster_enabled:1'))
    throw new Error('this Redis is a cluster; use redis-cluster:// in --redis');
  // Nothing that matters has an expiry, so the volatile policies are safe.
  const policy = infos.map((info) => /^maxmemory_policy:(allkeys\S+)/m.exec(info)?.[1]).find(Boolean);
  if (policy !== undefined)
    logger.warn({ policy }, `Redis may evict messages under maxmemory-policy ${policy}; set it to noeviction`);

  await inTime(client.set(keys.layout, LAYOUT_VERSION, 'NX')).catch(ignore);
  const layout = Number(await inTime(client.get(keys.layout)).catch(ignore));
  if (layout > LAYOUT_VERSION)
    throw new Error(
      `the keys in Redis have layout ${layout}, and this ZenQueue knows only up to ${LAYOUT_VERSION}; upgrade it`,
    );
}
