/** Pushes a message for each error, and lets them die in that order. An undefined error is none. Returns their ids. */
export async function kill(queue, errors, options) {
  await queue.pushMany(
    errors.map((_, at) => at),
    options,
  );
  const ids = [];
  while (ids.length < errors.length) {
    const leases = await queue.reserve(errors.length - ids.length);
    await Promise.all(leases.map((lease) => lease.release({ dead: true, error: errors[ids.push(lease.id) - 1] })));
  }
  return ids;
}

/** A word with no digit, of which there is one for each number. */
export const wordOf = (n) => `${n}`.replace(/\d/g, (digit) => 'abcdefghij'[digit]);
