import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tempDirectory } from './fixtures.js';

/** The exports of another copy of the package, such as a bundler can make. */
export async function secondCopy() {
  const root = tempDirectory();
  for (const path of ['dist', 'package.json'])
    cpSync(new URL(`../../${path}`, import.meta.url), join(root, path), { recursive: true });
  return import(pathToFileURL(join(root, 'dist/index.js')).href);
}
