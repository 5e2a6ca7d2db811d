// Messages stay JSON text in both directions: parsing would round 9007199254740993, turn 1.0 into 1 and refuse NaN.

const SCALAR = /[\w.+-]+/y;

const TOKEN = /"(?:[^"\\]|\\.?)*"?|\[\s*\]|\{\s*\}|[\w.+-]+|\S/g;
const MAX_INDENT = 20;

function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
  return Infinity;
}

/** Where the value at `start` ends, or Infinity. Only quotes and brackets count; the server checks the grammar. */
function endOfValue(text: string, start: number): number {
  SCALAR.lastIndex = start;
  if (SCALAR.test(text)) return SCALAR.lastIndex;
  if (!'"[{'.includes(text[start])) return Infinity;
  for (let at = start, depth = 0; at < text.length; ) {
    const char = text[at];
    at = char === '"' ? endOfString(text, at) : at + 1;
    if (char === '[' || char === '{') depth++;
    else if (char === ']' || char === '}') depth--;
    if (depth === 0) return at;
  }
  return Infinity;
}

/** Text that passes can be put inside a request without reaching the arguments around it. */
export function isOneValue(text: string): boolean {
  return endOfValue(text, 0) === text.length;
}

/** Rewrites a reply so that each `value` and `meta` is a string of its own JSON text, cut to `most` characters. */
export function quoteValues(reply: string, most: number): string {
  let result = '';
  let copied = 0;
  for (let at = reply.indexOf('"'); at >= 0; at = reply.indexOf('"', at)) {
    const isValue = reply.startsWith('"value":', at);
    const isMeta = reply.startsWith('"meta":', at);
    at = endOfString(reply, at);
    if (!isValue && !isMeta) continue;
    const start = at + 1;
    at = endOfValue(reply, start);
    const shown = JSON.stringify(reply.slice(start, Math.min(at, start + most)));
    result += `${reply.slice(copied, start)}${shown}${isValue ? `,"length":${at - start}` : ''}`;
    copied = at;
  }
  return result + reply.slice(copied);
}

/** Lays out JSON text, or the start of some, changing only the space between its tokens. */
export function indent(json: string): string {
  let depth = 0;
  const newLine = (change: number): string => {
    depth += change;
    return `\n${'  '.repeat(Math.min(depth, MAX_INDENT))}`;
  };
  const layOut = (token: string): string => {
    if (token === '{' || token === '[') return token + newLine(1);
    if (token === '}' || token === ']') return newLine(-1) + token;
    if (token === ',') return token + newLine(0);
    return token === ':' ? ': ' : token;
  };
  return (json.match(TOKEN) ?? []).map(layOut).join('');
}
