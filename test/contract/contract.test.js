// The other pairings are in test/long/contract/.
import { startRedis } from '../support/redis.js';
import { onDisk, onMemory, onRedis } from './pairings.js';

onMemory('native');
onDisk('HTTP');
onRedis('native', 'one Redis', startRedis);
