// What a call needs of a server, by the names of the features in its `hello`.
import { refusal } from '../base/errors.js';
import { ARGUMENT_FEATURES, NEWER, type ServerInfo } from '../protocol/actions.js';

/** The feature of the newer arguments that a call has been given, if any. No call takes those of two features. */
export function needsOfArguments(
  given: object | undefined,
  ...names: (keyof typeof ARGUMENT_FEATURES)[]
): string[] | undefined {
  const name = names.find((each) => (given as Record<string, unknown> | undefined)?.[each] !== undefined);
  return name && [ARGUMENT_FEATURES[name]];
}

export function firstUnmet(needs: readonly string[], serverInfo: ServerInfo | undefined): string | undefined {
  return needs.find((feature) => !serverInfo?.features.includes(feature));
}

/** For the features that the names of their actions and arguments would not explain. */
const WORDS: Record<string, string> = { push_lists: 'a list for delayMs, priority or ttlMs', causes: 'error in list' };

/** A server can turn out to lack something that its `hello` had named, and then the first need is blamed. */
export function notSupported(needs: readonly string[], serverInfo: ServerInfo | undefined): Error {
  const lacking = firstUnmet(needs, serverInfo) ?? needs[0];
  const names = NEWER.filter(([, feature]) => feature === lacking).map(([name]) => name);
  const what = WORDS[lacking] ?? names.join(', ').replace(/, (\w+)$/, ' or $1');
  return refusal('invalid', `this server does not take ${what}; upgrade it`);
}
