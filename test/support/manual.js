// Takes the code out of the manual's pages, and gives it a project to run in.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { CLI, launch, portOf } from './processes.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export function read(path) {
  return readFileSync(join(ROOT, path), 'utf8');
}

export function blocksOf(markdown, language) {
  return [...markdown.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code);
}

/** Makes a directory a project that has the package installed. */
export function install(directory) {
  mkdirSync(join(directory, 'node_modules/.bin'), { recursive: true });
  symlinkSync(ROOT, join(directory, 'node_modules/zenqueue'));
  for (const scope of ['@types', '@opentelemetry'])
    symlinkSync(join(ROOT, 'node_modules', scope), join(directory, 'node_modules', scope));
  symlinkSync(CLI, join(directory, 'node_modules/.bin/zenqueue'));
  return directory;
}

/** `sources` are pairs of a name and a text. Each becomes `NAME.mjs`. */
export function compile(cwd, sources) {
  for (const [name, text] of sources) writeFileSync(join(cwd, `${name}.mts`), text);
  const args = ['--strict', '--declaration', '--module', 'nodenext', ...sources.map(([name]) => `${name}.mts`)];
  return launch(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), ...args], { cwd }).exited;
}

/** The code, with this server's ports in place of the default ones. */
export function withPortsOf(server, code) {
  const ports = { 3000: portOf(server.url), 3080: portOf(server.httpUrl) };
  return code.replace(/\b30[08]0\b/g, (port) => ports[port]);
}

/** Whatever follows a `→` in the code must be in the output, in that order. */
export function expectPromisedOutput(code, { stdout, stderr, code: exitCode }) {
  expect(exitCode, stdout + stderr).toBe(0);
  let rest = stdout;
  for (const [, promised] of code.matchAll(/→ (.*)/g)) {
    expect(rest).toContain(promised);
    rest = rest.slice(rest.indexOf(promised) + promised.length);
  }
}
