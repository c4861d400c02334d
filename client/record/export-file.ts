import { createHash, randomUUID } from 'node:crypto';
import { type FileHandle, open, rename, rm, stat } from 'node:fs/promises';
import { BakewaveError, messageOf, refuse } from '../../core/common/errors.js';
import { isRecord } from '../../core/common/objects.js';
import { isText, listWith, objectWith, oneOf } from '../../core/common/shape.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import { isPipelineState } from '../../core/pipeline/transfer.js';
import type { RecordItem } from '../../core/protocol/record.js';
import { openPipeline, savePipeline, type StoredPipeline } from '../../core/stored/pipeline.js';

// An export has one JSON value on each line, so that it can be written and read a page at a time. The header comes
// first. Each pipeline's pages follow, and then its state. The last line has the SHA-256 of all the lines before it.

const EXPORT_FORMAT = 1;
const NEWLINE = 0x0a;
const CHUNK_BYTES = 256 * 1024;
/** Far more than a state or a page, each of which has to fit in a Temporal payload once it is compressed. */
const LONGEST_LINE_BYTES = 64 * 1024 * 1024;

export type Part =
  { is: 'page'; id: string; items: RecordItem[] } | { is: 'pipeline'; taskQueue: string; state: PipelineState };

type Line =
  | { is: 'bakewave-export'; format: number; at: string }
  | Extract<Part, { is: 'page' }>
  | { is: 'pipeline'; name: string; taskQueue: string; stored: StoredPipeline }
  | { is: 'end'; sha256: string };

const isHeader = objectWith({ is: oneOf('bakewave-export'), format: Number.isInteger });
const isPage = objectWith({ id: isText, items: listWith(objectWith({ is: oneOf('rollout', 'entry') })) });

export function writeExport(file: string, parts: AsyncIterable<Part>): Promise<void> {
  return writeWhole(file, linesOf(parts));
}

async function* linesOf(parts: AsyncIterable<Part>): AsyncIterable<string> {
  const hash = createHash('sha256');
  const textOf = (line: Line): string => {
    const text = `${JSON.stringify(line)}\n`;
    hash.update(text);
    return text;
  };
  yield textOf({ is: 'bakewave-export', format: EXPORT_FORMAT, at: new Date().toISOString() });
  for await (const part of parts)
    yield textOf(
      part.is === 'page'
        ? part
        : { is: 'pipeline', name: part.state.name, taskQueue: part.taskQueue, stored: savePipeline(part.state) },
    );
  yield textOf({ is: 'end', sha256: hash.copy().digest('hex') });
}

/** The file appears only once it is whole, so a failure leaves an earlier export as it was. */
export async function writeWhole(file: string, pieces: AsyncIterable<string>): Promise<void> {
  const cannotWrite = (error: unknown): never => refuse(`cannot write ${file}: ${messageOf(error)}`);
  const existing = await stat(file).catch(() => undefined);
  if (existing && !existing.isFile()) refuse(`${file} is not a regular file; name the file to write`);
  const draft = `${file}.${randomUUID().slice(0, 8)}.partial`;
  const handle = await open(draft, 'wx', 0o600).catch(cannotWrite);
  try {
    for await (const text of pieces) await handle.appendFile(text).catch(cannotWrite);
    await handle.sync().catch(cannotWrite);
    await rename(draft, file).catch(cannotWrite);
  } finally {
    await handle.close();
    await rm(draft, { force: true });
  }
}

/** Checks the whole file, and only then gives its parts to `use`. */
export async function withExport<Result>(
  file: string,
  use: (parts: AsyncIterable<Part>, exportedAt: string) => Promise<Result>,
): Promise<Result> {
  const cannotRead = (error: unknown): never => refuse(`cannot read ${file}: ${messageOf(error)}`);
  if (!(await stat(file).catch(cannotRead)).isFile())
    refuse(`${file} is not a regular file; name a file that \`bakewave export\` wrote`);
  // Both passes share one handle, so another export cannot replace the file between them.
  const handle = await open(file).catch(cannotRead);
  try {
    const exportedAt = await check(handle).catch((error: unknown) => {
      const problem = error instanceof BakewaveError ? error.message : `it is damaged (${messageOf(error)})`;
      return refuse(`cannot import ${file}, so nothing was changed: ${problem}`);
    });
    return await use(partsIn(handle), exportedAt);
  } finally {
    await handle.close();
  }
}

/** Returns the time of the export. */
async function check(handle: FileHandle): Promise<string> {
  const hash = createHash('sha256');
  const pages = new Set<string>();
  let [exportedAt, number, hasEnded] = ['', 0, false];
  const damaged = (how: string): never => refuse(`it is damaged: line ${number} ${how}; use another copy`);
  for await (const text of linesIn(handle)) {
    const line = parsed(text);
    if (++number === 1) exportedAt = checkHeader(line);
    else if (!line || hasEnded) damaged(hasEnded ? 'comes after the end' : 'is cut off or is not JSON');
    else if (line.is === 'end')
      hasEnded = line.sha256 === hash.copy().digest('hex') || damaged('has a checksum that does not match');
    else if (line.is === 'page' && isPage(line)) pages.add(line.id);
    else if (line.is !== 'pipeline') damaged('is not a part of an export');
    else {
      const state = openPipeline(line.name, line.stored);
      if (!isPipelineState(state)) damaged("is not a pipeline's state");
      if (!state.record.pages.every(({ id }) => pages.has(id))) damaged('names a page that the file lacks');
      pages.clear();
    }
    hash.update(`${text}\n`);
  }
  if (number === 0) refuse('it is empty');
  return hasEnded ? exportedAt : refuse(`it is cut off after line ${number}; use another copy`);
}

function checkHeader(line: Line | undefined): string {
  if (line?.is !== 'bakewave-export' || !isHeader(line)) return refuse('it is not a file that `bakewave export` wrote');
  if (line.format <= EXPORT_FORMAT) return line.at;
  return refuse(
    `a newer bakewave wrote it in format ${line.format}, and this one reads format ${EXPORT_FORMAT}; upgrade bakewave`,
  );
}

async function* partsIn(handle: FileHandle): AsyncIterable<Part> {
  for await (const text of linesIn(handle)) {
    const line = parsed(text);
    if (line?.is === 'page') yield line;
    if (line?.is === 'pipeline')
      yield { is: 'pipeline', taskQueue: line.taskQueue, state: openPipeline(line.name, line.stored) };
  }
}

function parsed(text: string): Line | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? (value as Line) : undefined;
  } catch {
    return undefined;
  }
}

/** `readline` would read a thousand pages ahead, and has no limit on the length of a line. */
async function* linesIn(handle: FileHandle): AsyncIterable<string> {
  const pieces: Buffer[] = [];
  // A checkout on Windows may have changed the line endings.
  const take = (): string => Buffer.concat(pieces.splice(0)).toString().replace(/\r$/, '');
  for (let position = 0; ;) {
    const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, position);
    if (bytesRead === 0) break;
    position += bytesRead;
    let rest = buffer.subarray(0, bytesRead);
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      pieces.push(rest.subarray(0, end));
      yield take();
      rest = rest.subarray(end + 1);
    }
    if (rest.length > 0) pieces.push(rest);
    if (pieces.length * CHUNK_BYTES > LONGEST_LINE_BYTES) refuse('it has a line that is too long for an export');
  }
  if (pieces.length > 0) yield take();
}
