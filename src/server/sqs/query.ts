// Reads the form of the Query protocol, such as `MessageAttribute.1.Value.DataType=String`, into the shape of the JSON protocol.
import { show } from '../../base/checks.js';
import { invalid, SqsError } from './errors.js';
import { type Input, MAX_PARAMETERS, missing } from './input.js';

const MAX_DEPTH = 8;

/** A list is named for one item, and some clients give the plural. */
const LIST =
  /^(?:(AttributeName|MessageAttributeName|MessageSystemAttributeName|TagKey)s?|\w+BatchRequestEntry|Entries)$/;
const MAP = /^(Attribute|MessageAttribute|MessageSystemAttribute|[Tt]ag)s?$/;

type Tree = Map<string, Tree | string>;

function malformed(text: string): SqsError {
  return new SqsError('MalformedQueryString', text);
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text.replace(/\+/g, ' '));
  } catch {
    throw malformed(`${show(text)} is not percent-encoded UTF-8`);
  }
}

export function parametersOf(form: string): [name: string, value: string][] {
  const parts = form.split('&', MAX_PARAMETERS + 1);
  if (parts.length > MAX_PARAMETERS) throw malformed(`a request may have at most ${MAX_PARAMETERS} parameters`);
  return parts.filter(Boolean).map((part) => {
    const at = part.indexOf('=');
    return at < 0 ? [decode(part), ''] : [decode(part.slice(0, at)), decode(part.slice(at + 1))];
  });
}

function treeOf(parameters: [string, string][]): Tree {
  const root: Tree = new Map();
  for (const [name, value] of parameters) {
    const path = name.split('.', MAX_DEPTH + 1);
    if (path.length > MAX_DEPTH) throw malformed(`no parameter is named ${show(name)}`);
    let node = root;
    for (const [depth, step] of path.entries()) {
      const isLast = depth === path.length - 1;
      const next = node.get(step) ?? (isLast ? value : new Map());
      if (isLast ? next !== value : typeof next === 'string') throw malformed(`${show(name)} is given twice`);
      node.set(step, next);
      node = next as Tree;
    }
  }
  return root;
}

/** In the order of their numbers. A single item may have none. */
function itemsOf(node: Tree | string): unknown[] {
  if (typeof node === 'string') return node === '' ? [] : [node];
  const items = [...node];
  if (!items.every(([step]) => /^\d{1,9}$/.test(step))) return [shapeOf(node)];
  return items.sort(([a], [b]) => Number(a) - Number(b)).map(([, item]) => shapeOf(item));
}

function mapOf(name: string, node: Tree | string): Input {
  const map: Input = Object.create(null);
  for (const item of itemsOf(node)) {
    const { Name, Key = Name, Value = '' } = item as Input;
    if (typeof Key !== 'string') missing(`a name for each ${name}`);
    if (Key in map) throw invalid(`the ${name} ${show(Key)} is given twice`);
    map[Key] = Value;
  }
  return map;
}

function shapeOf(node: Tree | string): unknown {
  if (typeof node === 'string') return node;
  const input: Input = Object.create(null);
  for (const [name, child] of node) {
    const [list, map] = [LIST.exec(name), MAP.exec(name)];
    if (list) input[list[1] ? `${list[1]}s` : 'Entries'] = itemsOf(child);
    else if (map) input[`${map[1].replace('tag', 'Tag')}s`] = mapOf(map[1], child);
    else input[name] = shapeOf(child);
  }
  return input;
}

export function readQuery(form: string): Input {
  return shapeOf(treeOf(parametersOf(form))) as Input;
}
