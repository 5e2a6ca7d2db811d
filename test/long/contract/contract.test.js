// The pairings that `npm test` leaves out.
import { clientContract } from '../../contract/clients.js';
import { onDisk, onMemory, onRedis } from '../../contract/pairings.js';
import { connect, tempDirectory } from '../../support/fixtures.js';
import { startCluster, startRedis } from '../../support/redis.js';

onMemory('HTTP');
onDisk('native');
onRedis('HTTP', 'one Redis', startRedis);
onRedis('native', 'a Redis cluster', startCluster);
clientContract('memory:', () => connect('memory:'));
clientContract('file:', () => connect(`file:${tempDirectory()}`));
