// Ends the buffers of reading and writing as early as their comments allow. Nothing is copied: it is the product's own memory.
import { Duplex } from 'node:stream';
import { Framer } from '../../../dist/protocol/framer.js';
import { JsonReader } from '../../../dist/protocol/json-reader.js';
import { writeParts } from '../../../dist/protocol/parts.js';
import { readInto } from '../../../dist/protocol/read-buffer.js';
import { GARBAGE, Lifetime, nextTick } from './lifetime.js';
import { wrap } from './wrap.js';

/** The line that a framer gave last, while it is valid. */
let current;

// Each chunk is cut from the shared buffer just before its call, so this tick is the first thing to run after that call.
wrap(readInto().buffer, 'subarray', (subarray, start, end) => {
  // TLS can read twice in one tick, and the new bytes may then lie where the last line did.
  current?.lifetime.spare(current.line);
  const lifetime = new Lifetime('a chunk was used after the call that got it');
  nextTick(() => lifetime.end());
  return lifetime.watchAndOverwrite(subarray(start, end));
});

function endLine() {
  current?.lifetime.end();
  current = undefined;
}

for (const method of ['feed', 'keep', 'next']) {
  wrap(Framer.prototype, method, (call, chunk) => {
    endLine();
    const line = call(chunk);
    if (!Buffer.isBuffer(line)) return line;
    current = { line, lifetime: new Lifetime('a line was used after the call that got it') };
    endLineSoon();
    return current.lifetime.watchAndOverwrite(line);
  });
}

let isEndDue = false;

function endLineSoon() {
  if (isEndDue) return;
  isEndDue = true;
  nextTick(() => {
    isEndDue = false;
    endLine();
  });
}

// The offsets of a request's messages are in an array that all requests share.
wrap(JsonReader.prototype, 'batch', (read, room) => {
  const batch = read(room);
  if (batch.bytes === current?.line)
    batch.offsets = current.lifetime.watchAndOverwrite(batch.offsets.subarray(0, batch.count + 1));
  return batch;
});

const SMALLEST_WRITE_BUFFER = 2 ** 10;
const FILLER = Buffer.allocUnsafeSlow(2 ** 22);
const OVERWRITING_STREAM = { writableLength: 0, write: (bytes) => bytes.fill(GARBAGE) };

/** The sizes of the shared write buffers that this tick may have used. They are powers of two, and so each is a bit. */
let writtenSizes = 0;

/** Writes as another connection might, and so overwrites just those buffers that `writeParts` takes to be free. */
function reuseWriteBuffers() {
  for (let size = SMALLEST_WRITE_BUFFER; size <= FILLER.length; size *= 2)
    if (writtenSizes & size) writeParts(OVERWRITING_STREAM, [FILLER.subarray(0, size - 1)]);
  writtenSizes = 0;
}

wrap(Duplex.prototype, 'write', (write, chunk, ...rest) => {
  const room = Buffer.isBuffer(chunk) ? Math.min(chunk.buffer.byteLength, FILLER.length) : 0;
  for (let size = SMALLEST_WRITE_BUFFER; size <= room; size *= 2) {
    if (size <= chunk.length) continue;
    if (writtenSizes === 0) nextTick(reuseWriteBuffers);
    writtenSizes |= size;
  }
  return write(chunk, ...rest);
});
