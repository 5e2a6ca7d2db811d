// The least that a server could do: it keeps each line unread, and gives the oldest back for an empty one.
// Usage: relay.js PORT [FILE]. With a file, it first appends the line there and syncs, blocking.
import { fdatasyncSync, openSync, writeSync } from 'node:fs';
import { createServer } from 'node:net';

const LF = 0x0a;
const [port, path] = process.argv.slice(2);
const file = path && openSync(path, 'a');

createServer({ noDelay: true }, (socket) => {
  const lines = [];
  let chunks = [];
  let next = 0;
  socket.on('data', (chunk) => {
    if (chunks.length === 0 && chunk[0] === LF) {
      socket.write(lines[next]);
      lines[next++] = undefined;
      return;
    }
    chunks.push(chunk);
    if (chunk.at(-1) !== LF) return;
    const line = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    if (file) {
      writeSync(file, line);
      fdatasyncSync(file);
    }
    socket.write('\n');
    lines.push(line);
    chunks = [];
  });
}).listen(Number(port), '127.0.0.1');
