// What the routes under `/queues/NAME/` answer with, for the OpenAPI document.
import type { ActionName } from '../../protocol/actions.js';
import { LIST_STATES, type WireListed } from '../../protocol/listing.js';
import type { WireSchedule } from '../../protocol/schedules.js';
import type { WireSettings } from '../../protocol/settings.js';
import { schemaOf } from './descriptions.js';

export const MESSAGE = { description: 'A message: any JSON value.' };

/** The compiler checks that every field of `Wire` is described. */
function objectOf<Wire>(properties: Record<keyof Wire, object>, required: (keyof Wire)[]): object {
  return { type: 'object', properties, required };
}

function time(what: string): object {
  return { description: `${what}, in seconds since 1970.`, type: 'number' };
}

const SETTINGS = objectOf<WireSettings>(
  {
    paused: schemaOf('paused'),
    concurrency: schemaOf('concurrency'),
    rate: schemaOf('rate'),
    max_length: schemaOf('max_length'),
    retention: schemaOf('retention'),
  },
  [],
);

const MESSAGE_FIELDS = {
  value: MESSAGE,
  key: schemaOf('key'),
  group: schemaOf('group'),
  priority: schemaOf('priority'),
};

const SCHEDULE = objectOf<WireSchedule & { value: unknown }>(
  {
    name: schemaOf('name'),
    cron: schemaOf('cron'),
    time_zone: schemaOf('time_zone'),
    every: schemaOf('every'),
    next_at: time('The next tick'),
    ttl: schemaOf('ttl'),
    ...MESSAGE_FIELDS,
  },
  ['name', 'next_at', 'value'],
);

const LISTED = objectOf<WireListed & { value: unknown }>(
  {
    id: schemaOf('message'),
    state: { type: 'string', enum: LIST_STATES },
    attempt: { description: 'How often it has been delivered.', type: 'integer' },
    pushed_at: time('When it was pushed'),
    due_at: time('The end of its delay or lease'),
    failed_at: time('When its last attempt failed'),
    error: schemaOf('error'),
    stack: schemaOf('stack'),
    ...MESSAGE_FIELDS,
  },
  ['id', 'state', 'attempt', 'priority', 'pushed_at', 'value'],
);

const PAGE = objectOf<{ messages: unknown; next: unknown }>(
  {
    messages: { type: 'array', items: LISTED },
    next: { description: 'Pass it as after for the next page. Null at the end.', type: ['string', 'null'] },
  },
  ['messages', 'next'],
);

const WAS_THERE = { description: 'Whether there was one.', type: 'boolean' };

export const RESULT_SCHEMAS: Partial<Record<ActionName, object>> = {
  configure: SETTINGS,
  schedules: { type: 'array', items: SCHEDULE },
  unschedule: WAS_THERE,
  list: PAGE,
  remove: WAS_THERE,
  retry: WAS_THERE,
};
