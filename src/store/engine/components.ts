import { WallOffset } from '../../base/wall-offset.js';
import type { Totals } from '../../protocol/stats.js';
import type { Backing } from './backing.js';
import { Definitions } from './index/definitions.js';
import type { MessageIndex } from './index/message-index.js';
import { States } from './index/states.js';
import { Timers } from './index/timers.js';
import { Counts } from './read/counts.js';
import { Pages } from './read/listing.js';
import { Walks } from './read/message-iterator.js';
import { Renderer } from './read/render.js';
import { Targets } from './rules/by-key-or-id.js';
import { Configuration } from './rules/configuration.js';
import { FailureRoom } from './rules/failure-room.js';
import { Turns } from './rules/group-order.js';
import { Pushes } from './rules/pushes.js';
import { Rules } from './rules/rules.js';
import { Timetable } from './rules/schedules.js';
import { Taking } from './rules/taking.js';

interface Events {
  onTimer(): void;
  wake(queue: string): void;
}

/** What the engine is made of. Each part uses only those above it. */
export class Parts {
  readonly states: States;
  readonly turns: Turns;
  readonly definitions: Definitions;
  readonly configuration: Configuration;
  readonly room: FailureRoom;
  readonly rules: Rules;
  readonly taking: Taking;
  readonly pushes: Pushes;
  readonly targets: Targets;
  readonly timetable: Timetable;
  readonly walks: Walks;
  readonly pages: Pages;
  readonly renderer: Renderer;
  readonly counts: Counts;

  constructor(
    readonly index: MessageIndex,
    readonly backing: Backing,
    totals: Totals,
    events: Events,
  ) {
    const wall = new WallOffset();
    this.states = new States(index, new Timers(index.runs.timer, events.onTimer), totals);
    this.turns = new Turns(index, this.states, backing);
    this.definitions = new Definitions(index, backing);
    this.configuration = new Configuration(index, this.definitions, wall, events.wake);
    this.room = new FailureRoom(index, this.states, backing);
    this.rules = new Rules(index, this.states, this.turns, this.configuration, this.room, backing);
    this.taking = new Taking(index, this.states, this.turns, this.configuration, this.room, this.rules);
    this.pushes = new Pushes(index, this.states, this.turns, this.rules, backing);
    this.targets = new Targets(index, this.states, this.rules);
    this.timetable = new Timetable(this.definitions, this.pushes, backing, index.budget, wall);
    this.walks = new Walks(index, this.states, wall);
    this.pages = new Pages(index, this.states, this.walks, this.targets, backing, wall);
    this.renderer = new Renderer(index, backing, this.states.leases);
    this.counts = new Counts(index, this.states, this.timetable);
  }
}
