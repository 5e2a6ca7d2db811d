import type { JobContext } from '../../client/consumer/types.js';
import { jsonOfMeta } from '../output/text.js';

/** No variable can hold a NUL. */
function withoutNul(text: string | undefined): string | undefined {
  return text?.replaceAll('\0', '\\u0000');
}

/**
 * What a job's command is told. One that is undefined is unset, even if the worker has it.
 * No flag may be read from one of these, or a `zenqueue push` in the job would inherit the job's key.
 */
export function variablesOfJob({ id, attempt, queue, key, group, meta }: JobContext): NodeJS.ProcessEnv {
  return {
    ZENQUEUE_MESSAGE_ID: id,
    ZENQUEUE_ATTEMPT: `${attempt}`,
    ZENQUEUE_QUEUE: queue,
    ZENQUEUE_KEY: withoutNul(key),
    ZENQUEUE_GROUP: withoutNul(group),
    ZENQUEUE_META: meta && jsonOfMeta(meta),
  };
}
