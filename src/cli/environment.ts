// Flags that can also be set by variables: `--max-memory` by ZENQUEUE_MAX_MEMORY.
import type { Command, Option } from 'commander';

/** What Kubernetes and Docker put in NAME_PORT for a service or link. None of their other names is one of ours. */
const LINK_ADDRESS = /^(tcp|udp|sctp):\/\//i;

/** How errors speak of the settings whose flag they do not name. */
const SUBJECTS: Record<string, RegExp> = {
  url: /\bURLs?\b|^(an address|the port) must|\b(zenq|http)s?:\/\/|\bunix:/,
  token: /\btoken\b/,
  tokenFile: /\btoken\b/,
  fromToken: /\btoken\b/,
  toToken: /\btoken\b/,
  ca: /\bcertificate\b/,
  data: /\bdata directory\b/,
};

/** A flag of the running command, and not one in advice to run another. */
const OWN_FLAG = /(?<![^ ])(?<!zenqueue serve )--[a-z][a-z-]*/g;

const variables = new WeakMap<Option, string>();

/** Lets a variable set the option, and says so in its help. */
export function withVariable(option: Option): Option {
  const variable = `ZENQUEUE_${option.name().toUpperCase().replaceAll('-', '_')}`;
  variables.set(option, variable);
  option.description += ` (env: ${variable})`;
  return option;
}

/** The variables that are set, for the flags that the command line leaves out. */
function variablesOf(command: Command): { option: Option; name: string; variable: string; text: string }[] {
  return command.options.flatMap((option) => {
    const name = option.attributeName();
    const variable = variables.get(option);
    if (variable === undefined || command.getOptionValueSource(name) === 'cli') return [];
    const text = process.env[variable];
    if (text === undefined || (variable.endsWith('_PORT') && LINK_ADDRESS.test(text))) return [];
    return [{ option, name, variable, text }];
  });
}

/** An empty variable counts as unset. */
export function applyVariables(command: Command): void {
  for (const { option, name, text } of variablesOf(command)) {
    if (text !== '') command.setOptionValueWithSource(name, option.parseArg?.(text, undefined) ?? text, 'env');
  }
}

/** If none of these options has a value, the variable of one that was left empty. */
export function emptyVariable(command: Command, names: string[]): string | undefined {
  if (names.some((name) => command.getOptionValue(name) !== undefined)) return undefined;
  return variablesOf(command).find(({ name }) => names.includes(name))?.variable;
}

/** Rewords an error so that it names the variable wherever one gave the value. */
export function namingVariables(command: Command, message: string): string {
  const used = variablesOf(command).filter(({ text }) => text !== '');
  const variableOf = (flag: string): string => used.find(({ option }) => option.long === flag)?.variable ?? flag;
  const text = message.replace(OWN_FLAG, variableOf);
  if (text.includes('ZENQUEUE_') || text.search(OWN_FLAG) >= 0) return text;
  const suspects = used.filter(({ name }) => SUBJECTS[name]?.test(message)).map(({ variable }) => variable);
  return suspects.length === 0 ? text : `${text}; check ${suspects.join(' and ')}`;
}
