// Finds the words of a command line that are run as code, or that name the program to run.
// It knows the common interpreters, and the common programs that run another. It guards against a slip, and proves nothing.
import { basename } from 'node:path';

interface Interpreter {
  /** Without its version. */
  readonly name: RegExp;
  /** An option whose value is code. The value follows the match, in that word or as the next. */
  readonly inline?: RegExp;
  /** The other options that take the next word. */
  readonly valued?: RegExp;
  /** Those that take the next two. */
  readonly paired?: RegExp;
  /** It goes on reading options after its code, and one of them could be more code. */
  readonly optionsFollow?: 'inline' | 'always';
  /** Its first operand is not code, as a host or a database is not. */
  readonly hasTarget?: true;
  /** If its first operand matches, all the words after it are code. */
  readonly joinsAfter?: RegExp;
}

const ANY = /^/;
/** Unless it has an inline option, an interpreter's first operand is its code or the file of it. */
const INTERPRETERS: Interpreter[] = [
  {
    name: /^(r?ba|da|a|z|[mo]?k|t?c|fi|ya|hu)?sh$|^nu$/,
    inline: /^-[a-z]*c[a-z]*$|^--command=?/i,
    valued: /^[-+][a-z]*o$|^--(rcfile|init-file)$/i,
  },
  { name: /^(python|pypy|py)$/, inline: /^-[bBdEiIOPqsSuv]*[cm]/, valued: /^-[WX]$/ },
  {
    name: /^(node|nodejs|bun|deno|tsx|ts-node)$/,
    inline: /^(-pe|-[ep]|eval)$|^--(eval|print)(=|$)/,
    valued: /^(-[rC]|--(require|import|(experimental-)?loader|input-type|env-file|conditions|title))$/,
    optionsFollow: 'inline',
  },
  { name: /^(perl|ruby)$/, inline: /^-[\dalnpstwW]*[eE]/, valued: /^-[CIr]$/, optionsFollow: 'inline' },
  { name: /^php$/, inline: /^-[rRBE]/, valued: /^-[cd]$/, optionsFollow: 'inline' },
  { name: /^(lua|luajit|rscript|julia|osascript|groovy|elixir)$/, inline: /^-e/, optionsFollow: 'inline' },
  { name: /^[gmn]?awk$/, inline: /^-[ef]|^--(source|file)=?/, valued: /^-[vFi]$/, optionsFollow: 'inline' },
  { name: /^g?sed$/, inline: /^-[nrsuzE]*[ef]|^--(expression|file)=?/, optionsFollow: 'always' },
  { name: /^jq$/, valued: /^--indent$/, paired: /^--(arg|argjson|slurpfile|rawfile)$/ },
  {
    name: /^ssh$/,
    valued: /^-\w*[BbcDEeFIiJLlmOoPpQRSWw]$/,
    hasTarget: true,
    joinsAfter: ANY,
    optionsFollow: 'always',
  },
  { name: /^sqlite$/, hasTarget: true, joinsAfter: ANY, optionsFollow: 'always' },
  {
    name: /^(pwsh|powershell)$/,
    inline: /^-(c|com[a-z]*|e|ec|enc[a-z]*)$/i,
    valued: /^-(ex[a-z]*|ep|wd|wo[a-z]*)$/i,
    joinsAfter: /(?<!\.ps1)$/i,
  },
  { name: /^(cmd|watch|parallel|eval)$/, joinsAfter: ANY },
];

interface Wrapper {
  readonly name: RegExp;
  readonly valued: RegExp;
  /** How many operands come before the command. */
  readonly operands?: number;
}

/** Programs that run the rest of their arguments as a command. */
const WRAPPERS: Wrapper[] = [
  { name: /^env$/, valued: /^(-[uC]|--unset|--chdir)$/ },
  { name: /^(sudo|doas)$/, valued: /^(-[CDghpRTUu]|--user|--group)$/ },
  { name: /^(nice|ionice|stdbuf|nohup|setsid|time|busybox|xargs)$/, valued: /^-[cefiInoP]$/ },
  { name: /^(timeout|flock|chroot|taskset|gosu)$/, valued: /^-[kswE]$/, operands: 1 },
];

/** For the many other programs that take code, such as `npx -c` and `R -e`. */
const CODE_OPTION = /^(-[a-z]?[ce]|--(command|eval|execute|exec))(=|$)/;
/** Their `-c` or `-e` is known to take code, even a single word, and may end a cluster such as `-Atc`. */
const TAKES_CODE = /^(su|runuser|psql|mysql|mariadb|mongosh)$/;
const CODE_CLUSTER = /^-(?![dDhpuU])[a-zA-Z]*[ce]$|^-[ce]|^--(command|eval|execute)(=|$)/;
const VARIABLE = /^\w+=/;
const CODE_LIKE = /[\s;|&$`()]/;
/** Their `-c` and `-e` are known to take no code. */
const TAKES_NO_CODE = /^([ef]?grep|rg|echo|wc|cp|test|curl|tar|gzip)$/;

function programOf(word: string): string {
  return basename(word.replaceAll('\\', '/'))
    .toLowerCase()
    .replace(/-?[\d.]*(\.exe)?$/, '');
}

/** Positions in the command line. */
export interface CodePlaces {
  /** Words that name a program or a script's file. */
  readonly programs: Set<number>;
  readonly code: Set<number>;
  /** Words that an interpreter would take for an option, if they began with a dash. */
  readonly options: Set<number>;
}

/** Where the command that a wrapper runs begins. */
function afterWrapper(words: string[], at: number, { valued, operands = 0 }: Wrapper): number {
  let operandsLeft = operands;
  for (let next = at + 1; next < words.length; next++) {
    if (valued.test(words[next])) next++;
    else if (!words[next].startsWith('-') && !VARIABLE.test(words[next]) && operandsLeft-- === 0) return next;
  }
  return words.length;
}

/** Unless it `isRun`, the word may only share an interpreter's name, so it counts only with an inline option. */
function markInterpreter(words: string[], at: number, rule: Interpreter, isRun: boolean, found: CodePlaces): void {
  const places: [Set<number>, number][] = [];
  let [hasInline, expectsCode, hasOptions] = [false, false, true];
  let next = at + 1;
  for (; next < words.length; next++) {
    const word = words[next];
    const inline = hasOptions ? rule.inline?.exec(word)?.[0] : undefined;
    if (hasOptions && word === '--') hasOptions = false;
    else if (hasOptions && rule.paired?.test(word)) next += 2;
    else if (hasOptions && rule.valued?.test(word)) next++;
    else if (inline !== undefined || (hasOptions && /^[-+]./.test(word))) {
      places.push([found.code, next]);
      hasInline ||= inline !== undefined;
      expectsCode ||= inline === word;
    } else if (expectsCode) {
      places.push([found.code, next]);
      expectsCode = false;
      if (rule.optionsFollow === undefined) break;
    } else if (word !== '') break; // An empty one is the suffix of BSD's `sed -i ''`.
  }
  if (!hasInline && !isRun) return;
  if (!hasInline && !rule.hasTarget)
    places.push([CODE_LIKE.test(words[next] ?? '') ? found.code : found.programs, next]);
  const joins = rule.joinsAfter !== undefined && (hasInline || rule.joinsAfter.test(words[next] ?? ''));
  for (let later = next; later < words.length; later++) {
    if (joins && later > next) places.push([found.code, later]);
    hasOptions &&= words[later] !== '--';
    const readsOptions =
      rule.optionsFollow === 'always' || (rule.optionsFollow === 'inline' && hasInline && later === next);
    if (!hasOptions || !readsOptions) continue;
    places.push([found.options, later]);
    if (rule.inline?.exec(words[later - 1])?.[0] === words[later - 1]) places.push([found.code, later]);
  }
  for (const [set, place] of places) set.add(place);
}

export function findCode(words: string[]): CodePlaces {
  const found: CodePlaces = { programs: new Set(), code: new Set(), options: new Set() };
  const programs = words.map(programOf);
  let command = 0;
  for (;;) {
    found.programs.add(command);
    const wrapper = WRAPPERS.find(({ name }) => name.test(programs[command] ?? ''));
    if (wrapper === undefined) break;
    command = afterWrapper(words, command, wrapper);
  }
  const interpreters = programs.map((program) => INTERPRETERS.find(({ name }) => name.test(program)));
  const isKnown = interpreters[command] !== undefined || TAKES_NO_CODE.test(programs[command] ?? '');
  words.forEach((word, at) => {
    const interpreter = interpreters[at];
    const isRun = at === command || (!isKnown && CODE_LIKE.test(words[at + 1] ?? ''));
    if (interpreter !== undefined) markInterpreter(words, at, interpreter, isRun, found);
    // `env -S` splits its value into a command line.
    if (at < command && /^(-[iv]*S.|--split-string=)/.test(word) && programs.includes('env')) found.code.add(at);
    const takesCode = programs.slice(0, at).some((program) => TAKES_CODE.test(program));
    const option = isKnown ? undefined : (takesCode ? CODE_CLUSTER : CODE_OPTION).exec(word)?.[0];
    const value = option === word ? at + 1 : at;
    if (option !== undefined && (takesCode || (CODE_LIKE.test(words[value] ?? '') && !VARIABLE.test(words[value]))))
      found.code.add(value);
  });
  return found;
}
