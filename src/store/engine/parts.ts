import { WallOffset } from '../../base/wall-offset.js';
import type { Totals } from '../../protocol/stats.js';
import type { Backing } from './backing.js';
import { Configuration } from './configuration.js';
import { Counts } from './counts.js';
import { Definitions } from './definitions.js';
import { FailureRoom } from './failure-room.js';
import type { MessageIndex } from './message-index.js';
import { Pages } from './pages.js';
import { Pushes } from './pushes.js';
import { Renderer } from './render.js';
import { Rules } from './rules.js';
import { States } from './states.js';
import { Taking } from './taking.js';
import { Targets } from './targets.js';
import { Timers } from './timers.js';
import { Timetable } from './timetable.js';
import { Turns } from './turns.js';
import { Walks } from './walks.js';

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
