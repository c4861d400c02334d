import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../../dev/cache.js';

/** What a clone would hold if the work tree were committed as it stands. */
export async function copyOfCheckout(dir) {
  const { stdout } = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of stdout.split('\0').filter(existsSync)) cpSync(file, join(dir, file), { recursive: true });
  return dir;
}
