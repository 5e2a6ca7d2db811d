import { LOCK_NAME, SPARE_NAMES, segmentNumber, UNFINISHED_SPARE } from './disk.js';

/** File systems, NAS boxes and file managers mark what they leave about with one of these. */
const HIDDEN = /^[.@#$~]/;

/** What they leave under a plain name, in lower case. */
const SYSTEM_NAMES = new Set([
  'lost+found',
  'aquota.user',
  'aquota.group',
  'quota.user',
  'quota.group',
  'desktop.ini',
  'thumbs.db',
  'ehthumbs.db',
  'ehthumbs_vista.db',
  'system volume information',
  'recycler',
  'recycled',
  'icon\r',
  'network trash folder',
  'temporary items',
  'thevolumesettingsfolder',
  'cachedir.tag',
]);

/** Hidden names that show a home directory or a working copy. */
const SETTINGS =
  /^\.([a-z]\w*rc|\w*history|\w*profile|\w*log(in|out)|zshenv|ssh|gnupg|config|cache|local|aws|kube|docker|npm|vim|viminfo|emacs(\.d)?|xauthority|gitconfig|git|hg|svn|env)$/;

function isOurs(name: string): boolean {
  return (
    segmentNumber(name.replace(/\.damaged$/, '')) !== undefined ||
    LOCK_NAME.test(name) ||
    [...SPARE_NAMES, UNFINISHED_SPARE].includes(name)
  );
}

/** Whether the name shows that the directory is someone else's. The file itself is never looked at. */
export function isForeign(name: string): boolean {
  const lower = name.toLowerCase();
  return HIDDEN.test(name) ? SETTINGS.test(lower) : !isOurs(name) && !SYSTEM_NAMES.has(lower);
}
