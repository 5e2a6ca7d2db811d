import { connect as dial } from 'node:net';

const WINDOW = 1000;

/** A pipelining client: a thousand commands to a write, and deletes ride with the next reserves. */
export function connect(address) {
  const socket = dial({ host: '127.0.0.1', port: Number(address.split(':')[1]), noDelay: true }).setEncoding('latin1');
  let partial = '';
  let onLine;
  socket.on('data', (text) => {
    const lines = (partial + text).split('\r\n');
    partial = lines.pop();
    for (const line of lines) onLine(line);
  });
  /** Sends commands, and resolves with the ids and bodies of the jobs among their replies. */
  const exchange = (commands) =>
    new Promise((resolve, reject) => {
      const jobs = [];
      let left = commands.length;
      let id;
      onLine = (line) => {
        if (id === undefined && (line.startsWith('RESERVED') || line.startsWith('OK'))) {
          id = line.slice(9, line.lastIndexOf(' '));
          return;
        }
        if (id !== undefined) jobs.push({ id, body: line });
        else if (line !== 'DELETED' && line !== 'TIMED_OUT' && !line.startsWith('INSERTED')) reject(new Error(line));
        id = undefined;
        if (--left === 0) resolve(jobs);
      };
      socket.write(commands.join(''));
    });
  const put = (message) => {
    const body = JSON.stringify(message);
    return `put 0 0 30 ${Buffer.byteLength(body)}\r\n${body}\r\n`;
  };
  return {
    pushMany: (messages) => exchange(messages.map(put)),
    async work(handler, _finished, _concurrency, total) {
      let deletes = [];
      for (let left = total; left > 0; left -= deletes.length) {
        const jobs = await exchange([...deletes, ...new Array(Math.min(left, WINDOW)).fill('reserve\r\n')]);
        for (const { body } of jobs) await handler(JSON.parse(body));
        deletes = jobs.map(({ id }) => `delete ${id}\r\n`);
      }
      await exchange(deletes);
    },
    async size() {
      const [{ body }] = await exchange(['stats\r\n']);
      return [...body.matchAll(/current-jobs-(?:ready|reserved): (\d+)/g)].reduce(
        (sum, [, count]) => sum + Number(count),
        0,
      );
    },
  };
}
