// Code that a child process runs first, to give it a machine that misbehaves.
const preload = (source) => ({ NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(source)}` });

/** The wall clock is ahead by the milliseconds that the file holds. */
export function clockShiftedBy(file) {
  return preload(`
    import { readFileSync } from 'node:fs';
    const { now } = Date;
    let shiftMs = 0;
    const read = () => (shiftMs = Number(readFileSync(${JSON.stringify(file)}, 'utf8') || shiftMs));
    read();
    setInterval(read, 10).unref();
    Date.now = () => now() + shiftMs;`);
}

export function containerOf(bytes) {
  return preload(`process.constrainedMemory = () => ${bytes};`);
}

export function chmodFailingWith(code) {
  return preload(`
    import fs from 'node:fs/promises';
    import { syncBuiltinESMExports } from 'node:module';
    fs.chmod = () => Promise.reject(Object.assign(new Error('${code}'), { code: '${code}' }));
    syncBuiltinESMExports();`);
}
