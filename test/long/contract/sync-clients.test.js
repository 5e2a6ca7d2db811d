import { clientContract } from '../../contract/clients.js';
import { closedAfter, serve } from '../../support/fixtures.js';
import { onThreads } from '../../support/on-threads.js';

for (const [method, address] of Object.entries({ native: 'url', HTTP: 'httpUrl' })) {
  clientContract(`sync ${method} client`, async () => closedAfter(onThreads({ url: (await serve())[address] })), {
    canAbort: false,
    basicsOnly: method === 'HTTP',
  });
}
