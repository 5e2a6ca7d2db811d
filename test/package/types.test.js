import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { createProject } from './project.js';

const USE = `
  import * as zq from 'zenqueue';
  import { type Client, createClient, createServer, QueueError } from 'zenqueue';
  import { Queue } from 'zenqueue/queue';
  export const queue: zq.Queue<number> = new Queue([1]);
  export const error = new QueueError('unknown', 'text', { cause: 1 });
  export async function main(): Promise<number> {
    const server = await createServer({ port: 0, httpPort: 0 });
    const client: Client<number> = createClient<number>(server.url);
    // @ts-expect-error
    const misuse = () => client.push('text');
    interface Facts { requestId: string }
    const facts: Facts = { requestId: 'r' };
    // @ts-expect-error
    const listAsMeta = () => client.push(1, { meta: [facts] });
    const report: zq.PushReport = await client.push(await queue.pull(), { meta: facts, report: true });
    const value = await client.pull();
    await client.close();
    await server.close();
    return value;
  }`;

function projectWith(options, files) {
  const compilerOptions = { strict: true, declaration: true, skipLibCheck: false, target: 'ES2021', ...options };
  return createProject({ ...files, 'tsconfig.json': JSON.stringify({ compilerOptions, files: Object.keys(files) }) });
}

test.each(['node16', 'nodenext'])(
  'TypeScript 5 compiles both formats with module %s, and they share types',
  async (module) => {
    const mixed = `
    import type { Queue } from 'zenqueue';
    import * as commonJs from './a.cjs';
    import * as esm from './a.mjs';
    const queue: Queue<number> = commonJs.queue;
    console.log(await commonJs.main(), await esm.main(), queue.constructor === esm.queue.constructor);`;
    const project = projectWith({ module }, { 'a.cts': USE, 'a.mts': USE, 'mixed.mts': mixed });
    await project.run('tsc');
    expect((await project.run('node', ['mixed.mjs'])).stdout).toBe('1 1 true\n');
  },
);

test.each([
  ['bundler', 'esnext'],
  ['node10', 'commonjs'],
])('TypeScript 5 compiles with moduleResolution %s', async (moduleResolution, module) => {
  await projectWith({ module, moduleResolution }, { 'a.ts': USE }).run('tsc');
});

test("the types of zenqueue/queue need none of Node's", async () => {
  const source = `
    import { Deque, TimeoutError } from 'zenqueue/queue';
    export const value: Promise<number> = new Deque([1]).pull({ end: 'back', signal: AbortSignal.timeout(1) });
    export const code: string = new TimeoutError().code;`;
  const options = { module: 'esnext', moduleResolution: 'bundler', lib: ['ES2021', 'DOM'], types: [] };
  const { stdout } = await projectWith(options, { 'a.ts': source }).run('tsc', ['--listFiles']);
  expect(stdout).not.toContain('@types/node');
});

/** Each optional member that a user can reach from the exports, and whether it takes `undefined` as a value. */
function optionalMembers() {
  const entry = fileURLToPath(new URL('../../dist/cjs/index.d.ts', import.meta.url));
  const options = { strict: true, exactOptionalPropertyTypes: true, module: ts.ModuleKind.NodeNext };
  const program = ts.createProgram([entry], options);
  const checker = program.getTypeChecker();
  const isOurs = (symbol) => symbol.declarations?.some((node) => node.getSourceFile().fileName.includes('/dist/cjs/'));
  const members = new Map();
  // Breadth first and to a bounded depth, since generic methods make new types for ever.
  const depths = new Map();
  const note = (type, depth) => depths.has(type) || depths.set(type, depth);
  const visit = (type, depth) => {
    const inner = [...(type.types ?? []), ...(type.aliasTypeArguments ?? []), ...(type.resolvedTypeArguments ?? [])];
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()])
      inner.push(signature.getReturnType(), ...signature.parameters.map((each) => checker.getTypeOfSymbol(each)));
    for (const member of type.getProperties().filter(isOurs)) {
      const own = checker.getTypeOfSymbol(member);
      inner.push(own);
      if ((member.flags & ts.SymbolFlags.Optional) === 0) continue;
      const name = `${member.declarations[0].getSourceFile().fileName.split('/dist/cjs/')[1]} ${member.name}`;
      const takesUndefined = (own.types ?? [own]).includes(checker.getUndefinedType());
      members.set(name, members.get(name) !== false && (takesUndefined || (own.flags & ts.TypeFlags.Unknown) !== 0));
    }
    if (depth < 8) for (const each of inner) note(each, depth + 1);
  };
  for (const alias of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))) {
    const symbol = checker.getAliasedSymbol(alias);
    for (const type of [checker.getDeclaredTypeOfSymbol(symbol), checker.getTypeOfSymbol(symbol)]) note(type, 0);
  }
  for (const [type, depth] of depths) visit(type, depth);
  return members;
}

test('every optional member accepts undefined under exactOptionalPropertyTypes', () => {
  const members = optionalMembers();
  expect([...members.keys()]).toContain('protocol/push-options.d.ts keepMs');
  expect([...members.keys()].filter((name) => !members.get(name))).toEqual([]);
});
