// Cuts an export's file into lines, in whichever encoding and with whichever line ends it has been saved.
import { messageOf } from '../../base/errors.js';
import { formatSize } from '../../base/units.js';
import { LF } from '../../protocol/ascii.js';
import { decodeText, NotText } from '../input/decode.js';
import { withLineFeeds } from '../input/lines.js';

/** How a file begins, in hexadecimal, and the command that unpacks it. */
const PACKED: [start: string, command: string][] = [
  ['1f8b', 'gunzip'],
  ['28b52ffd', 'unzstd'],
  ['fd377a58', 'unxz'],
  ['425a68', 'bunzip2'],
  ['504b0304', 'funzip'],
];

/** Something is wrong with the line that is being read. */
export class BadLine extends Error {}

async function* refusingPacked(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let isFirst = true;
  for await (const chunk of chunks) {
    const command = isFirst && PACKED.find(([start]) => chunk.toString('hex', 0, 4).startsWith(start))?.[1];
    if (command) throw new Error(`the file is compressed; pipe it through ${command}`);
    isFirst = false;
    yield chunk;
  }
}

/** Yields whole lines, many at a time, each with its line feed. Only the last may lack one. */
export async function* wholeLines(chunks: AsyncIterable<Buffer>, maxLineBytes: number): AsyncGenerator<Buffer> {
  let partial: Buffer[] = [];
  let partialBytes = 0;
  try {
    for await (const text of withLineFeeds(decodeText(refusingPacked(chunks), undefined))) {
      const bytes = Buffer.from(text);
      const end = bytes.lastIndexOf(LF) + 1;
      if (end > 0) {
        yield Buffer.concat([...partial, bytes.subarray(0, end)]);
        [partial, partialBytes] = [[], 0];
      }
      partial.push(bytes.subarray(end));
      partialBytes += bytes.length - end;
      if (partialBytes > maxLineBytes)
        throw new BadLine(`is over ${formatSize(maxLineBytes)} long; raise the server's --max-message`);
    }
  } catch (error) {
    throw error instanceof NotText ? new BadLine(`${messageOf(error)}; the file is damaged or was cut short`) : error;
  }
  yield Buffer.concat(partial);
}
