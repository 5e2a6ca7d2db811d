import { ActionError, messageOf, type QueueError, refusal } from '../../base/errors.js';

export const ANSWER_MS = 4000;

/** No primary could be reached, so the request did nothing. */
export class NotSent extends ActionError {
  constructor() {
    super('unavailable', 'unavailable: Redis cannot be reached; try again');
  }
}

/** The one failure after which a request may have taken effect. */
export class NoAnswer extends ActionError {
  constructor(cause: string) {
    super('unavailable', `unavailable: Redis did not answer (${cause}); the request may or may not have taken effect`);
  }
}

export function timedOut(): NoAnswer {
  return new NoAnswer(`timed out after ${ANSWER_MS} ms`);
}

/** Whether Redis answered with an error, as opposed to not answering. */
export function isReplyError(error: unknown): error is Error {
  return (error as Error).name === 'ReplyError';
}

export function redisIsFull(): QueueError {
  return refusal('full', 'Redis has reached its maxmemory; pull messages or raise it');
}

/** What a caller is told of an error from ioredis. */
export function explain(error: unknown): QueueError {
  if (error instanceof ActionError) return error;
  const text = messageOf(error);
  if (!isReplyError(error)) return new NoAnswer(text);
  if (/\bOOM\b/.test(text)) return redisIsFull();
  const reason = /^(ASK|TRYAGAIN)\b/.test(text) ? `a hash slot is being moved: ${text}` : text;
  return refusal('unavailable', `Redis refused the request (${reason.slice(0, 200)})`);
}

/** An error's message, less what it says to the caller of one request. */
export function causeOf(error: unknown): string {
  return messageOf(error).replace(/^unavailable: |; (try again|the request may.*)$/g, '');
}

/** Rejects if Redis takes too long. */
export function inTime<R>(answer: Promise<R>): Promise<R> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(timedOut()), ANSWER_MS).unref();
    answer.then(resolve, (error) => reject(explain(error))).finally(() => clearTimeout(timer));
  });
}
