import { join } from 'node:path';
import { cached, run } from '../../dev/cache.js';

const COMMIT = '5cbae3e1f62a25b6d06a66c216ea94ec154a2e17';

/** The folder of 0.1.0, built from this repository's history on first use. */
export function releasedRoot() {
  return cached('bakewave-0.1.0', async (dir) => {
    const archive = join(dir, 'source.tar');
    await run('git', ['archive', '--output', archive, COMMIT]).catch((error) => {
      throw new Error('These tests build 0.1.0 from the git history; run `git fetch --unshallow`', { cause: error });
    });
    await run('tar', ['-xf', archive], { cwd: dir });
    await run(process.execPath, ['scripts/setup.mjs'], { cwd: dir });
  });
}

export async function releasedCli() {
  return join(await releasedRoot(), 'dist/cli/main.js');
}
