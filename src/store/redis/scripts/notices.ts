// What a script tells the server that ran it, whatever was asked for.

/** As `start.lua` numbers them. */
const KINDS = { deaths: 1, nextSweep: 2, hasLayout3: 3 } as const;

export type Notice =
  | [kind: typeof KINDS.deaths, count: number, queue: Buffer]
  | [kind: typeof KINDS.nextSweep, inMicros: number]
  | [kind: typeof KINDS.hasLayout3];

export interface NoticeListeners {
  /** Messages of the queue have moved to its dead queue. */
  onDeaths?(queue: string, count: number): void;
  /** Done keys of the shard may have ended by then. */
  onNextSweep?(shard: number, inMs: number): void;
  /** A shard has been found to have that layout. */
  onLatestLayout?(): void;
}

export function passOn(notices: Notice[], shard: number, listeners: NoticeListeners): void {
  for (const notice of notices) {
    if (notice[0] === KINDS.deaths) listeners.onDeaths?.(notice[2].toString(), notice[1]);
    else if (notice[0] === KINDS.nextSweep) listeners.onNextSweep?.(shard, notice[1] / 1000);
    else listeners.onLatestLayout?.();
  }
}
