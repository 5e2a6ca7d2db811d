import { WallOffset } from '../../base/wall-offset.js';
import type { Totals } from '../../protocol/stats.js';
import type { Backing } from './backing.js';
import type { MessageIndex } from './index/message-index.js';
import { States } from './index/states.js';
import { Timers } from './index/timers.js';
import { Counts } from './read/counts.js';
import { Listing } from './read/listing.js';
import { MessageIterator } from './read/message-iterator.js';
import { MessageReader } from './read/messages.js';
import { ByKeyOrId } from './rules/by-key-or-id.js';
import { Configuration } from './rules/configuration.js';
import { FailureRoom } from './rules/failure-room.js';
import { GroupOrder } from './rules/group-order.js';
import { Keeping } from './rules/keeping.js';
import { Pushes } from './rules/pushes.js';
import { Rules } from './rules/rules.js';
import { Schedules } from './rules/schedules.js';
import { Taking } from './rules/taking.js';

interface Events {
  onTimer(): void;
  wake(queue: string): void;
}

/** What the engine is made of. Each part uses only those above it. */
export class Components {
  readonly wall = new WallOffset();
  readonly states: States;
  readonly groupOrder: GroupOrder;
  readonly configuration: Configuration;
  readonly room: FailureRoom;
  readonly keeping: Keeping;
  readonly rules: Rules;
  readonly taking: Taking;
  readonly pushes: Pushes;
  readonly byKeyOrId: ByKeyOrId;
  readonly schedules: Schedules;
  readonly iterator: MessageIterator;
  readonly listing: Listing;
  readonly reader: MessageReader;
  readonly counts: Counts;

  constructor(
    readonly index: MessageIndex,
    readonly backing: Backing,
    totals: Totals,
    events: Events,
  ) {
    const { wall } = this;
    this.states = new States(index, new Timers(index.runs.timer, events.onTimer), totals);
    this.groupOrder = new GroupOrder(index, this.states, backing);
    this.configuration = new Configuration(index, backing.definitions, wall, events);
    this.room = new FailureRoom(index, this.states, backing);
    this.keeping = new Keeping(index, backing);
    this.rules = new Rules(index, this.states, this.groupOrder, this.configuration, this.room, this.keeping, backing);
    this.taking = new Taking(index, this.states, this.groupOrder, this.configuration, this.room, this.rules);
    this.pushes = new Pushes(index, this.states, this.groupOrder, this.rules, this.keeping, backing);
    this.byKeyOrId = new ByKeyOrId(index, this.states, this.rules, this.keeping);
    this.schedules = new Schedules(index, this.pushes, backing, wall);
    this.iterator = new MessageIterator(index, this.states, wall);
    this.listing = new Listing(index, this.states, this.iterator, this.byKeyOrId, backing, wall);
    this.reader = new MessageReader(index, backing, this.states.leases, wall);
    this.counts = new Counts(index, this.states, this.schedules);
  }
}
