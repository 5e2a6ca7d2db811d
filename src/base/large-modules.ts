// These would be more than a third of a bundled client, which seldom needs them.
// So they are imported by a path that a bundler cannot follow, unless `zenqueue/embedded` has named them outright.
import { messageOf, refusal, systemCode } from './errors.js';

const PATHS = {
  'a file: URL': '../store/disk/disk-store.js',
  'a cron schedule': '../broker/calendar.js',
  'export and import': '../server/transfer.js',
  overview: '../server/overview.js',
  'a survey': '../store/engine/read/all-queues.js',
  'a transfer': '../store/engine/transfer/engine-transfer.js',
  triage: '../server/triage.js',
  'a scan': '../store/engine/engine-triage.js',
};

type Feature = keyof typeof PATHS;
type Importers = Record<Feature, () => Promise<unknown>>;

let importers: Importers | undefined;

/** For `zenqueue/embedded`, whose imports a bundler can follow. */
export function setImporters(given: Importers): void {
  importers = given;
}

/** In a bundle that lacks the module, the error says how to add it. */
export async function importModuleFor<T>(feature: Feature): Promise<T> {
  if (importers !== undefined) return (await importers[feature]()) as T;
  const path = PATHS[feature];
  try {
    return await import(/* webpackIgnore: true */ /* @vite-ignore */ path);
  } catch (error) {
    if (!String(systemCode(error)).endsWith('MODULE_NOT_FOUND')) throw error;
    const lacking = /find package ('.+?')/.exec(messageOf(error))?.[1];
    const advice = lacking ? `install ${lacking}` : "in a bundled program, import 'zenqueue/embedded'";
    throw refusal('invalid', `the code for ${feature} was not found; ${advice}`);
  }
}
