// The least that a server could do: it keeps each line unread, and gives the oldest back for an empty one.
import { createServer } from 'node:net';

const LF = 0x0a;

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
    socket.write('\n');
    lines.push(chunks.length === 1 ? chunk : Buffer.concat(chunks));
    chunks = [];
  });
}).listen(Number(process.argv[2]), '127.0.0.1');
