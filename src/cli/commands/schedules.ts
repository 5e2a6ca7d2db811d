// The commands that set, show and remove schedules.
import type { Command } from 'commander';
import { show } from '../../base/checks.js';
import { hasCode, messageOf } from '../../base/errors.js';
import type { ScheduleOptions } from '../../client/types.js';
import { MIN_EVERY_MS, PARAMETERS } from '../../protocol/parameters.js';
import { TICK_OPTION_NAMES, type TickOptions } from '../../protocol/push-options.js';
import type { Schedule } from '../../protocol/schedules.js';
import { type ClientFlags, runWithClient, withClient, withClientFlags } from '../connect.js';
import { checkUsage, UsageError } from '../exit.js';
import { parsedFlag, periodFlag, withExamples } from '../flags.js';
import { checkJson, hintAtJson } from '../input/json-arguments.js';
import { addOptionFlags } from '../option-flags.js';
import { cell, cellOfMessage, exactDuration, lineOfEntry, print, table, tellPerson, timeText } from '../output/text.js';

interface ScheduleFlags extends ClientFlags {
  json?: boolean;
  cron?: string;
  timeZone?: string;
  every?: number;
}

function checkName(name: string): string {
  return checkUsage(() => PARAMETERS.name.check("the schedule's name", name));
}

function timingOf({ cron, timeZone, every }: ScheduleFlags): ScheduleOptions {
  if (cron !== undefined && every === undefined) return { cron, timeZone };
  if (cron !== undefined || every === undefined) throw new UsageError('give either --cron or --every, and not both');
  if (timeZone !== undefined) throw new UsageError('--time-zone goes only with --cron');
  return { everyMs: every };
}

/** Only the server has the calendar, and its errors know nothing of flags. */
function throwNamingFlag(error: unknown): never {
  const text = messageOf(error);
  const named = text.replace(/^invalid: cron\b/, '--cron').replace(/^invalid: the time zone\b/, '--time-zone');
  throw hasCode(error, 'invalid') && named !== text ? new UsageError(named) : error;
}

async function schedule(name: string, message: string, flags: ScheduleFlags, tick: TickOptions): Promise<void> {
  const { json } = flags;
  const options = { ...timingOf(flags), ...tick };
  checkName(name);
  if (json) checkJson([message], 'nothing was scheduled');
  await withClient(flags, async (client) => {
    await client.schedule(name, json ? message : JSON.stringify(message), options).catch(throwNamingFlag);
    tellPerson(`scheduled ${show(name)} on queue ${client.name}`);
    if (!json) hintAtJson([message]);
  });
}

function cellOfLastTick({ lastAt, lastOutcome, lastError, key }: Partial<Schedule>): string {
  if (lastAt === undefined) return cell();
  // A later `schedule` may have taken the key away.
  const reason =
    lastOutcome === 'skipped' ? `${key === undefined ? 'its key' : `the key ${show(key)}`} was taken` : lastError;
  return cell(`${timeText(lastAt)} ${lastOutcome}${reason === undefined ? '' : ` (${reason})`}`);
}

function asTable(schedules: Schedule<string>[]): string {
  const rows = schedules.map(({ name, cron, timeZone, everyMs, nextAt, value, ...rest }) => [
    cell(name),
    cell(everyMs === undefined ? `${cron} ${timeZone}` : `every ${exactDuration(everyMs)}`),
    timeText(nextAt),
    cellOfMessage(value),
    cellOfLastTick(rest),
  ]);
  return table([['NAME', 'WHEN', 'NEXT', 'MESSAGE', 'LAST'], ...rows], Infinity);
}

function addSchedule(program: Command): void {
  const { cron, timeZone } = PARAMETERS;
  const command = program
    .command('schedule')
    .description('push a message again and again; replaces the schedule of that name')
    .argument('<name>')
    .argument('<message>')
    .addOption(
      parsedFlag('--cron <fields>', 'five fields, six with seconds first, or a name such as @daily', cron.check),
    )
    .addOption(parsedFlag('--time-zone <zone>', 'of --cron, such as Europe/Paris (default: UTC)', timeZone.check))
    .addOption(periodFlag('--every <duration>', 'the time between pushes', MIN_EVERY_MS))
    .option('--json', 'the message is JSON');
  const tick = addOptionFlags<TickOptions>(command, TICK_OPTION_NAMES);
  withExamples(
    withClientFlags(command),
    "zenqueue schedule -q jobs nightly cleanup --cron '0 3 * * *' --time-zone Europe/Paris",
    `zenqueue schedule -q jobs poll '{"feed":7}' --json --every 1m --key poll`,
  ).action((name: string, message: string, flags: ScheduleFlags) => schedule(name, message, flags, tick()));
}

function addSchedules(program: Command): void {
  const command = program
    .command('schedules')
    .description("show a queue's schedules, their next times and their last ticks")
    .option('--json', 'print one object a line');
  runWithClient<{ json?: boolean }>(command, ['zenqueue schedules -q jobs'], async (client, flags) => {
    const schedules = await client.schedules();
    await print(flags.json ? schedules.map(lineOfEntry).join('') : asTable(schedules));
  });
}

function addUnschedule(program: Command): void {
  const command = program
    .command('unschedule')
    .description('remove a schedule; exit with 1 if there is none')
    .argument('<name>');
  runWithClient(command, ['zenqueue unschedule -q jobs nightly'], async (client) => {
    const [name] = command.args;
    if (!(await client.unschedule(checkName(name))))
      throw new Error(`queue ${client.name} has no schedule ${show(name)}`);
    tellPerson(`removed the schedule ${show(name)}`);
  });
}

export function addScheduleCommands(program: Command): void {
  for (const add of [addSchedule, addSchedules, addUnschedule]) add(program);
}
