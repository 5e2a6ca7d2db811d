// Makes a script short and quick to start. Redis hashes the whole of one that comes as text, and builds each of a
// script's functions anew at every call. This knows only as much Lua as our scripts use, and refuses long strings.

const STRING = /'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"/.source;
const STRING_OR_COMMENT = new RegExp(`${STRING}|--\\[(=*)\\[[^]*?\\]\\1\\]|--.*|\\[=*\\[`, 'g');
/** A line such as `local A, B = 1, 2`. */
const CONSTANTS = /^local ([A-Z_, ]+) = ([\d, ]+)\n/gm;
/** A function at the top level, on one line or down to the first `end` that is not indented. */
const FUNCTION = /^local function (\w+)\((?:.* end\n|[\s\S]*?\nend\n)/gm;
const TOP_LOCAL = /^local (?:function (\w+)|(\w+(?:, \w+)*)( =)?)/gm;
const DECLARATIONS = /\b(?:local|for) (?!function)(\w+(?:, \w+)*)|\bfunction\b ?(\w*)\((.*?)\)/g;
const TOKEN = new RegExp(`${STRING}|\\w+|\\.\\.\\.?|[=~<>]=|\\S`, 'g');
const CALL = /(?<![.\w])(\w+)\(/g;
/** Marks where a script's own code begins. */
const SEAM = '@\n';
const WORD = /^\w/;
const LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ';

/** With line feeds for line ends, and no comment, blank line or trailing space. */
function withoutComments(source: string): string {
  const code = `${source}\n`.replaceAll('\uFEFF', '').replace(/\r\n?/g, '\n');
  const strip = (text: string): string => {
    if (text.startsWith('[')) throw new Error('a script has a long string, which cannot be shortened');
    return text.startsWith('--') ? ' ' : text;
  };
  return code.replace(STRING_OR_COMMENT, strip).replace(/\s*\n/g, '\n');
}

function countUses(tokens: string[]): Map<string, number> {
  const uses = new Map<string, number>();
  for (const token of tokens) uses.set(token, (uses.get(token) ?? 0) + 1);
  return uses;
}

function withoutUnusedFunctions(source: string): string {
  const uses = countUses(source.match(TOKEN) ?? []);
  const shorter = source.replace(FUNCTION, (text, name: string) => (uses.get(name) === 1 ? '' : text));
  return shorter === source ? source : withoutUnusedFunctions(shorter);
}

function functionsOf(source: string): Map<string, string> {
  return new Map([...source.matchAll(FUNCTION)].map(([text, name]) => [name, text]));
}

/** Joins the two, with the `rare` functions and those that only they need inside one that builds them at first use. */
function withRareDeferred(shared: string, script: string, rare: readonly string[]): string {
  const whole = `${shared}${SEAM}${script}`;
  const usual = withoutUnusedFunctions(
    whole.replace(FUNCTION, (text, name: string) => (rare.includes(name) ? '' : text)),
  );
  const kept = functionsOf(usual);
  const deferred = [...functionsOf(withoutUnusedFunctions(whole))].filter(([name]) => !kept.has(name));
  if (deferred.length === 0) return usual.replace(SEAM, '');
  const names = deferred.map(([name]) => name).filter((name) => rare.includes(name));
  const builder = `rareFunctions = function()
    if not builtFunctions then
      ${deferred.map(([, text]) => text.replaceAll('\n', '\n ')).join('')}
      builtFunctions = { ${names.join(', ')} }
    end
    return builtFunctions
  end\n`;
  const redirected = usual.replace(CALL, (call, name: string) =>
    names.includes(name) ? `rareFunctions()[${names.indexOf(name) + 1}](` : call,
  );
  return `local rareFunctions, builtFunctions\n${redirected.replace(SEAM, () => builder)}`;
}

/**
 * Declares the top-level variables together, with the most used last. To build a function, Lua searches for each
 * variable that it captures, from the last declared to the first. That is most of what a short script costs.
 */
function withLocalsHoisted(source: string): string {
  const declared = countUses([...source.matchAll(TOP_LOCAL)].flatMap(([, name, names]) => name ?? names.split(', ')));
  const hoisted: string[] = [];
  const assignments = source.replace(TOP_LOCAL, (text, name?: string, list = name, equals = '') => {
    const names: string[] = list.split(', ');
    // `unpack` is set from the global of that name.
    if (names.some((each) => declared.get(each) !== 1 || each === 'unpack')) return text;
    hoisted.push(...names);
    return name !== undefined || equals !== '' ? text.slice('local '.length) : '';
  });
  const uses = countUses([...functionsOf(source).values()].flatMap((text) => [...new Set(text.match(TOKEN))]));
  hoisted.sort((a, b) => (uses.get(a) ?? 0) - (uses.get(b) ?? 0));
  return hoisted.length === 0 ? source : `local ${hoisted.join(', ')}\n${assignments}`;
}

/** A letter and perhaps a number, which is never a word of Lua. */
function shortName(number: number): string {
  const round = Math.floor(number / LETTERS.length);
  return LETTERS[number % LETTERS.length] + (round === 0 ? '' : round);
}

/** Whether each token may be a variable, which the name of a field is not. */
function findVariables(tokens: string[]): boolean[] {
  const brackets: string[] = [];
  return tokens.map((token, at) => {
    if ('({['.includes(token)) brackets.push(token);
    else if (')}]'.includes(token)) brackets.pop();
    const isKey = brackets.at(-1) === '{' && '{,'.includes(tokens[at - 1]) && tokens[at + 1] === '=';
    return !isKey && tokens[at - 1] !== '.';
  });
}

/** The text to send for a script. The shared functions named in `rare` are built only when one is called. */
export function minify(shared: string, script: string, rare: readonly string[]): string {
  // Lua would look the name of a constant up at every use.
  const replacements = new Map<string, string>();
  const strip = (text: string): string =>
    withoutComments(text).replace(CONSTANTS, (_line, names: string, values: string) => {
      for (const [i, name] of names.split(', ').entries()) replacements.set(name, values.split(', ')[i]);
      return '';
    });
  const source = withLocalsHoisted(withRareDeferred(strip(shared), strip(script), rare));
  const tokens = source.match(TOKEN) ?? [];
  const isVariable = findVariables(tokens);
  const declared = new Set([...source.matchAll(DECLARATIONS)].flatMap(([, ...names]) => names.join().split(/, ?/)));
  // `unpack` is also the global that the local of that name is set from.
  const locals = [...countUses(tokens)].filter(([name]) => declared.has(name) && WORD.test(name) && name !== 'unpack');
  for (const [i, [name]] of locals.sort((a, b) => b[1] - a[1]).entries()) replacements.set(name, shortName(i));

  const short = tokens.map((token, at) => (isVariable[at] && replacements.get(token)) || token);
  const needsSpace = (at: number): boolean =>
    (WORD.test(short[at - 1]) && WORD.test(short[at])) ||
    (/^\d/.test(short[at - 1]) && short[at] === '..') ||
    (short[at - 1] === '-' && short[at] === '-');
  return short.map((token, at) => (at > 0 && needsSpace(at) ? ` ${token}` : token)).join('');
}
