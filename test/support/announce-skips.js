import { lacks, OPTIONAL_TOOLS } from './tools.js';

export default function announceSkips() {
  for (const [tool, subject] of Object.entries(OPTIONAL_TOOLS)) {
    if (!lacks(tool)) continue;
    if (process.env.FAIL_ON_SKIP) throw new Error(`${tool} was not found, so the tests of ${subject} cannot run`);
    console.warn(`${tool} was not found: skipping the tests of ${subject}.`);
  }
}
