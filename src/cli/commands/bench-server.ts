// The server that `zenqueue bench` starts when it is given no address. It ends with its parent.

import { ignore } from '../../base/maybe-promise.js';
import { createServer } from '../../server/create-server.js';

const { url, httpUrl, close } = await createServer({ port: 0, httpPort: 0 });
process.on('SIGINT', ignore).on('disconnect', close).send?.({ url, httpUrl });
