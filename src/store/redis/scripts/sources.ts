import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { minify } from './minify.js';

const BASICS = ['shard', 'done', 'news'];
const RULES = [...BASICS, 'settings', 'writes', 'states', 'groups', 'rules', 'finish'];
const READING = [...RULES, 'reading'];
const TAKING = [...READING, 'limits', 'memory', 'slicing', 'taking'];
const TARGETS = [...READING, 'slicing', 'targets'];

/** Each script, and the files of `lua/shared` that come between `start` and it. A file that is named again is left out. */
const SHARED = {
  batch: [...BASICS, 'memory', 'leases', 'steps', 'plain', ...TAKING, 'pushing', 'reserving', 'pulling'],
  advance: [...RULES, 'retiming'],
  configure: [...RULES, 'retiming'],
  restore: RULES,
  crowd: RULES,
  redrive: TAKING,
  held: [...RULES, 'limits', 'leases'],
  release: [...RULES, 'leases', 'memory'],
  extend: [...RULES, 'leases'],
  peek: READING,
  purge: READING,
  stats: [...READING, 'counting', 'schedules'],
  census: [...READING, 'counting'],
  remove: TARGETS,
  retry: TARGETS,
  status: TARGETS,
  sweep: ['shard', 'done'],
  list: [...TARGETS, 'listing'],
  find: [...TARGETS, 'listing'],
  'index-leases': [...TARGETS, 'listing'],
  'with-ids': [...TARGETS, 'listing'],
  blockers: TARGETS,
  'dead-extent': READING,
  'dead-errors': TARGETS,
  'dead-change': TARGETS,
  names: ['shard'],
  export: [...TARGETS, 'listing'],
  import: [...RULES, 'memory', 'pushing'],
  schedule: ['shard', 'schedules'],
  schedules: ['shard', 'schedules'],
  unschedule: ['shard', 'schedules'],
  postpone: ['shard', 'schedules'],
  reschedule: ['shard', 'schedules'],
  timings: ['shard', 'schedules'],
  due: [...RULES, 'schedules'],
  tick: [...RULES, 'memory', 'pushing', 'schedules'],
  occupied: ['shard'],
  probe: ['shard'],
  presence: [],
  migrate: [],
};

/** Shared functions that a plain push, pull, reserve or ack does not call. A script builds them only if it does. */
const RARE = [
  ...['wake', 'mayGain', 'drop', 'load', 'timeOf', 'isExpired', 'countHeld', 'listLease', 'underName'],
  ...['succeed', 'setSuccessor', 'unlistFormerKey'],
  ...['groupOf', 'leadOrFollow', 'passTurn', 'saveGroups', 'isBehindFirst', 'isOvertaken'],
  ...['settingsOf', 'pauseOf', 'endPauses'],
  ...['permittedOf', 'noteDeliveries', 'countOf', 'heldOf', 'memoryLevel', 'standIn', 'crowd', 'wakeWaiters'],
];

export type ScriptName = keyof typeof SHARED;
export type Sources = (name: ScriptName) => { text: string; digest: string };

/** A script is put together when it is first needed, since most servers use few of them. */
export async function loadSources(): Promise<Sources> {
  const partsOf = (name: ScriptName): string[] => [
    ...[...new Set(['start', ...SHARED[name]])].map((part) => `shared/${part}`),
    name,
  ];
  const read = async (part: string): Promise<[string, string]> => [
    part,
    await readFile(new URL(`../lua/${part}.lua`, import.meta.url), 'utf8'),
  ];
  const parts = new Set((Object.keys(SHARED) as ScriptName[]).flatMap(partsOf));
  const files = new Map(await Promise.all([...parts].map(read)));
  const sources = new Map<ScriptName, ReturnType<Sources>>();
  return (name) => {
    let source = sources.get(name);
    if (source === undefined) {
      const texts = partsOf(name).map((part) => files.get(part) as string);
      const text = minify(texts.slice(0, -1).join('\n'), texts[texts.length - 1], RARE);
      source = { text, digest: createHash('sha1').update(text).digest('hex') };
      sources.set(name, source);
    }
    return source;
  };
}
