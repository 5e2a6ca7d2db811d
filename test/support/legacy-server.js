import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { Queue } from '../../dist/index.js';

const ARITY = { push: ['value'], pull: ['timeout'], pull_many: ['n', 'timeout'], push_many: [] };

/**
 * A stand-in for ZenQueue 0.5.2 with its habits: it ignores ids, needs CRLF, writes JSON with spaces,
 * does one thing at a time on a connection, never notices that a waiter has gone, and hangs up after
 * a wrong argument.
 */
export async function startLegacyServer() {
  const queue = new Queue();
  const sockets = new Set();
  const server = { queue, waiting: 0 };
  async function run(action, args = [], kwargs = {}) {
    if (Object.keys(kwargs).some((name) => !ARITY[action].includes(name)))
      return ['error:action', "TypeError('unexpected keyword argument',)"];
    if (action.startsWith('push')) return ['success', queue.pushMany(args) ?? null];
    const timeout = args[ARITY[action].indexOf('timeout')] ?? kwargs.timeout;
    const options = { timeoutMs: timeout === undefined || timeout === null ? undefined : timeout * 1000 };
    server.waiting++;
    const taken = action === 'pull' ? queue.pull(options) : queue.pullMany(args[0], args[0] === null ? {} : options);
    return taken
      .then(
        (value) => ['success', value],
        () => ['error:timeout', null],
      )
      .finally(() => server.waiting--);
  }
  const dump = ([status, result]) =>
    `["${status}", ${Array.isArray(result) ? `[${result.map((each) => JSON.stringify(each)).join(', ')}]` : JSON.stringify(result)}]`;

  const native = createServer({ allowHalfOpen: true }, (socket) => {
    let text = '';
    let turn = Promise.resolve();
    socket.setEncoding('utf8').on('error', () => {});
    socket.on('end', () => turn.then(() => socket.end()));
    socket.on('data', (chunk) => {
      const lines = (text + chunk).split('\r\n');
      text = lines.pop();
      for (const [action, args, kwargs] of lines.filter(Boolean).map((line) => JSON.parse(line))) {
        turn = turn.then(async () => {
          const reply = action in ARITY ? await run(action, args, kwargs) : ['error:request', 'action not found'];
          socket.write(`${dump(reply)}\r\n`);
          if (reply[0] === 'error:action') socket.end();
        });
      }
    });
  });
  const web = createHttpServer(async (request, response) => {
    const action = /^\/(\w+)\/$/.exec(request.url)?.[1];
    const body = JSON.parse(Buffer.concat(await request.toArray()).toString() || '[]');
    const reply = action in ARITY ? await run(action, ...body) : ['error:unknown', "NotFound('404 Not Found',)"];
    response.writeHead(['success', 'error:timeout'].includes(reply[0]) ? 200 : 500).end(dump(reply));
  });
  web.httpAllowHalfOpen = true;
  for (const listener of [native, web])
    await once(listener.on('connection', (socket) => sockets.add(socket)).listen(0, '127.0.0.1'), 'listening');
  return Object.assign(server, {
    url: `zenq://127.0.0.1:${native.address().port}`,
    httpUrl: `http://127.0.0.1:${web.address().port}`,
    close() {
      queue.close();
      for (const socket of sockets) socket.destroy();
      native.close();
      web.close();
    },
  });
}
