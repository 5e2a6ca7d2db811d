import { badCursor } from '../../listing.js';
import {
  type Blocker,
  comparePlaces,
  type DeadLetter,
  type DeadLetterChange,
  type Extent,
  NO_EXTENT,
  type Place,
  STRETCH_BYTES,
  STRETCH_LETTERS,
  type Stretch,
  type Triage,
} from '../../triage.js';
import { shardOf } from '../keys.js';
import type { Argument } from '../scripts/call.js';
import { chunksOf, type Scripts } from '../scripts/scripts.js';
import type { ScriptName } from '../scripts/sources.js';
import { type ListedRun, messagesOf, PageBuilder } from './list.js';

/** As in `start.lua`. */
const FAR = 9e15;
const DIGITS = 16;
const IDS_AT_ONCE = 200;

/** What `sortable` in Lua makes. The position of a letter that entered at the front is negative. */
function sortable(position: number): string {
  return (position < 0 ? 'a' : 'b') + `${position < 0 ? FAR + position : position}`.padStart(DIGITS, '0');
}

function memberOf({ position, id }: Place): string {
  return sortable(position) + `${id}`.padStart(DIGITS, '0');
}

function placeOf(member: string): Place {
  const position = Number(member.slice(1, -DIGITS)) - (member[0] === 'a' ? FAR : 0);
  return { position, id: Number(member.slice(-DIGITS)) };
}

/** Positions come from a shard's counter, which never goes back, so there is one epoch. */
export class RedisTriage implements Triage {
  constructor(private readonly scripts: Scripts) {}

  async withIds(queue: string, ids: number[], bytes: number): Promise<Awaited<ReturnType<Triage['withIds']>>> {
    const page = new PageBuilder({ count: ids.length, bytes });
    for (let at = 0; at < ids.length; ) {
      const [sought, runs] = await this.#run<[number, ListedRun[]]>('with-ids', queue, ids.slice(at, at + IDS_AT_ONCE));
      for (const [message] of runs.map((run) => messagesOf(run)))
        if (!page.add(message)) return { messages: page.messages, leftOut: message.id };
      at += sought;
    }
    return { messages: page.messages };
  }

  async blockersOf(queue: string, ids: number[]): Promise<(Blocker | undefined)[]> {
    const blockers: (Blocker | undefined)[] = [];
    for (const some of chunksOf(ids, IDS_AT_ONCE)) {
      const found = await this.#run<[id?: number, state?: Buffer, key?: Buffer | null][]>('blockers', queue, some);
      for (const [id, state, key] of found)
        blockers.push(id === undefined ? id : { id, state: `${state}` as Blocker['state'], key: key?.toString() });
    }
    return blockers;
  }

  async extentOf(queue: string): Promise<Extent> {
    const [first, last] = (await this.#run<Buffer[]>('dead-extent', queue, [])).map((member) => placeOf(`${member}`));
    return first === undefined ? NO_EXTENT : { epoch: '', first: first.position, last: last.position };
  }

  oldestFirst(queue: string, { epoch, last }: Extent, after: Place): Promise<Stretch> {
    if (epoch !== '') throw badCursor();
    return this.#stretch(queue, 1, after, sortable(last));
  }

  newestFirst(queue: string, after: Place = { position: FAR, id: 0 }): Promise<Stretch> {
    return this.#stretch(queue, -1, after, '');
  }

  async change(queue: string, change: DeadLetterChange, _extent: Extent, letters: Place[]): Promise<number> {
    let changed = 0;
    for (let left = letters.map(memberOf); left.length > 0; ) {
      const [count, passed] = await this.#run<[number, number]>('dead-change', queue, [change, ...left]);
      changed += count;
      left = left.slice(passed);
    }
    return changed;
  }

  #run<R>(script: ScriptName, queue: string, args: Argument[]): Promise<R> {
    return this.scripts.run<R>(script, shardOf(queue), [queue, ...args]);
  }

  async #stretch(queue: string, direction: 1 | -1, after: Place, last: string): Promise<Stretch> {
    const args = [memberOf(after), last, STRETCH_LETTERS, STRETCH_BYTES];
    const [isCut, json] = await this.#run<[number, Buffer]>('dead-errors', queue, args);
    const fields: unknown[] = JSON.parse(json.toString());
    const letters: DeadLetter[] = [];
    let reached = after;
    for (let at = 0; at < fields.length; at += 3) {
      const [member, count, error] = fields.slice(at, at + 3) as [string, number, string | false];
      const { position, id } = placeOf(member);
      for (let i = 0; i < count; i++) {
        const letter = { position, id: id + (direction === 1 ? i : count - 1 - i), error: error || '' };
        if (comparePlaces(letter, after) * direction <= 0) continue;
        if (error !== false) letters.push(letter);
        reached = letter;
      }
    }
    return { letters, next: isCut ? reached : undefined };
  }
}
