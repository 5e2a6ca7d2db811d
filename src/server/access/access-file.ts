import { messageOf, refusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { plural } from '../../base/units.js';
import { checkToken } from '../../protocol/names.js';
import type { Signer, Tokens } from '../grant.js';
import { digestOf, signerOf } from '../token.js';
import { watchFiles } from '../watched-files.js';
import { AccessLog } from './access-log.js';
import { ALL_QUEUES, type Entry, readEntries } from './entries.js';
import { RecentPulls } from './recent-pulls.js';
import { TokenGrant } from './token-grant.js';

const MAX_LOGGED_DOUBTS = 10;
const ADMIN_NAME = '--token';

/** Half of a digest finds the one grant that it is then compared with. The digest is salted, so the search gives nothing away. */
function keyOf(digest: Buffer): string {
  return digest.toString('latin1', 0, 16);
}

/** The tokens of `--access-file`, and that of `--token` beside them. */
export class AccessFile implements Tokens {
  readonly hasGrants = true;
  #grants = new Map<string, TokenGrant>();
  /** By name, which two tokens share while one takes the other's place. */
  #signers = new Map<string, Signer[]>();
  readonly #path: string;
  readonly #adminToken: string | undefined;
  readonly #logger: Logger;
  readonly #strangers: AccessLog;
  readonly #pulls = new RecentPulls();

  private constructor(path: string, adminToken: string | undefined, logger: Logger) {
    this.#path = path;
    this.#adminToken = adminToken === undefined ? undefined : checkToken(adminToken);
    this.#logger = logger;
    this.#strangers = new AccessLog(logger);
  }

  /** Follows the file until `closing` aborts. */
  static async open(
    path: string,
    adminToken: string | undefined,
    logger: Logger,
    closing: AbortSignal,
  ): Promise<AccessFile> {
    const file = new AccessFile(path, adminToken, logger);
    const files = [{ flag: '--access-file', path }];
    const apply = ([bytes]: Buffer[], isFirst: boolean): void => file.#apply(bytes, isFirst);
    await watchFiles({ files, apply, fallback: 'the last good access file stays in force' }, logger, closing);
    return file;
  }

  admit(offered: string | undefined): { grant: TokenGrant } | undefined {
    if (offered === undefined) return undefined;
    const digest = digestOf(offered);
    const grant = this.#grants.get(keyOf(digest));
    if (grant?.matches(digest)) return { grant };
    this.#strangers.write('warn', 'refusal', {}, 'refused: a token that is not in the access file');
    return undefined;
  }

  /** The token of `--token` goes with any key id that is not a name in the file. */
  signersOf(keyId: string): Signer[] {
    const admin = this.#adminToken === undefined ? undefined : this.#signers.get(ADMIN_NAME);
    return this.#signers.get(keyId) ?? admin ?? [];
  }

  #apply(bytes: Buffer, isFirst: boolean): void {
    const { entries, doubts } = this.#read(bytes);
    const token = this.#adminToken;
    const all: Entry[] =
      token === undefined ? entries : [...entries, { name: ADMIN_NAME, token, may: ['admin'], queues: ALL_QUEUES }];
    // Later it is how the last token is taken away.
    if (isFirst && all.length === 0)
      throw refusal('invalid', `${this.#path} has no tokens; add a line with a name, a token and its rights`);
    this.#replaceGrants(all);
    for (const doubt of doubts.slice(0, MAX_LOGGED_DOUBTS)) this.#logger.warn({}, `${this.#path}, ${doubt}`);
    if (all.length === 0) this.#logger.warn({}, `${this.#path} has no tokens, so every client is refused`);
    else this.#logger.info({}, `read ${plural(entries.length, 'token')} from ${this.#path}`);
  }

  #read(bytes: Buffer): ReturnType<typeof readEntries> {
    try {
      return readEntries(bytes, this.#adminToken);
    } catch (error) {
      throw refusal('invalid', `${this.#path}, ${messageOf(error)}`);
    }
  }

  /** A token that stays keeps its grant, and so its connections. */
  #replaceGrants(entries: Entry[]): void {
    const before = this.#grants;
    this.#grants = new Map();
    this.#signers = new Map();
    for (const entry of entries) {
      const digest = digestOf(entry.token);
      const grant = before.get(keyOf(digest)) ?? new TokenGrant(digest, this.#pulls, this.#logger);
      grant.setTerms(entry);
      this.#grants.set(keyOf(digest), grant);
      const signers = this.#signers.get(entry.name) ?? [];
      signers.push({ ...signerOf(entry.token), grant });
      this.#signers.set(entry.name, signers);
    }
    for (const [key, grant] of before) if (!this.#grants.has(key)) grant.remove();
    const forbidden = [...before.values()].flatMap((grant) => grant.withdrawForbiddenWaits());
    for (const { runner, key } of forbidden.reverse()) runner.cancel(key);
  }
}
