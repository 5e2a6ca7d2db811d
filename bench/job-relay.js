// The least that a job server could do: it confirms each line unread, and passes it to the worker, whose acks it drops.
// Usage: job-relay.js PORT [FILE]. With a file, it first appends the lines of a turn there and syncs, blocking.
import { fdatasyncSync, openSync, writeSync } from 'node:fs';
import { createServer } from 'node:net';

const LF = 0x0a;
const [port, path] = process.argv.slice(2);
const file = path && openSync(path, 'a');
let worker;
let lines = [];
let unconfirmed = [];

function endTurn() {
  const bytes = lines.length === 1 ? lines[0] : Buffer.concat(lines);
  if (file) {
    writeSync(file, bytes);
    fdatasyncSync(file);
  }
  for (const producer of unconfirmed) producer.write('\n');
  worker.write(bytes);
  [lines, unconfirmed] = [[], []];
}

// A producer's line is small and is awaited, so it comes in one piece. A worker sends only empty lines.
createServer({ noDelay: true }, (socket) =>
  socket.on('data', (chunk) => {
    if (chunk[0] === LF) {
      worker = socket;
      return;
    }
    if (file) unconfirmed.push(socket);
    else socket.write('\n');
    if (lines.push(chunk) === 1) setImmediate(endTurn);
  }),
).listen(Number(port), '127.0.0.1');
