import { createReadStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { BakewaveError, refuse } from '../../core/common/errors.js';
import { removeScratch, scratchFolder } from '../../io/scratch.js';

// The file of `export` and `import` is the caller's. The gateway works on a copy of the same name, in a new folder.

const NOT_A_FILE = /^\.{0,2}$|\0|^.{200}/s;

export async function withCopy<Result>(file: string, use: (copy: string) => Promise<Result>): Promise<Result> {
  if (NOT_A_FILE.test(basename(file))) refuse("the file's name is empty or too long; choose another");
  const folder = scratchFolder('transfer');
  const copy = join(folder, basename(file));
  try {
    return await use(copy);
  } catch (error) {
    throw error instanceof BakewaveError ? new BakewaveError(error.code, error.message.split(copy).join(file)) : error;
  } finally {
    await removeScratch(folder);
  }
}

export function receive(copy: string, upload: AsyncIterable<Buffer>): Promise<void> {
  return writeFile(copy, upload, { mode: 0o600 });
}

export function piecesOf(copy: string): AsyncIterable<string> {
  return createReadStream(copy, 'utf8');
}
