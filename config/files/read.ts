import { readFile, stat } from 'node:fs/promises';
import { dirname, isAbsolute, join } from 'node:path';
import { messageOf } from '../../core/common/errors.js';
import { ConfigNode } from '../problems/node.js';
import { Unreadable } from '../problems/problem.js';
import { LIMITS, TOO_LARGE } from '../schema/limits.js';
import { decode, withRealSpaces } from './decode.js';
import { type Document, parseDocument } from './document.js';

const REASONS: Record<string, string> = {
  ENOENT: 'does not exist',
  ENOTDIR: 'does not exist',
  EACCES: 'may not be read by this user',
};

/** Caches parsed files, because many pipelines share one registry, and parsing a large one delays a worker's checks. */
const lastParsed = new Map<string, { bytes: Buffer; document: Document }>();

/** Throws `Unreadable`. */
export async function readDocument(file: string): Promise<Document> {
  const bytes = await readBytes(file);
  if (!/\.ts$/i.test(file)) return documentOf(bytes, file);
  const { runModule } = await import('./module.js');
  return runModule(withRealSpaces(decode(bytes, file), file), file);
}

export async function documentOf(bytes: Buffer, file: string): Promise<Document> {
  const last = lastParsed.get(file);
  if (last?.bytes.equals(bytes)) return last.document;
  const text = decode(bytes, file, true);
  const document = isTable(text, file)
    ? (await import('./csv.js')).parseCsv(text, file)
    : parseDocument(withRealSpaces(decode(bytes, file), file), file);
  lastParsed.set(file, { bytes, document });
  return document;
}

/** The file that a path names, taken from the folder of the file in which the path was written. */
export function fileAt({ value, origin }: Pick<ConfigNode, 'value' | 'origin'>): string {
  const path = String(value).replaceAll('\\', '/');
  return isAbsolute(path) ? path : join(dirname(origin.file), path);
}

/** Reads a file that another file names, and reports its problems. A problem with no line points at the reference. */
export async function follow(reference: ConfigNode, read: () => Promise<Document>): Promise<ConfigNode | undefined> {
  const { report, origin, path } = reference;
  try {
    const document = await read();
    (report.followed ??= []).push(document.origin.file);
    for (const problem of document.problems) report.problems.push(problem);
    for (const warning of document.warnings ?? []) report.warnings.push(warning);
    return new ConfigNode(document.value, document.origin, report);
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    for (const problem of error.problems) {
      const message = `${problem.file} ${problem.message}`;
      report.problems.push(problem.line ? problem : { ...problem, ...origin, path, message });
    }
    return undefined;
  }
}

/** A URL often has no file extension, so a first row of bare names that includes `id` also marks a table. */
function isTable(text: string, file: string): boolean {
  if (/\.(ya?ml|json)$/i.test(file)) return false;
  return (
    /\.[ct]sv$/i.test(file) ||
    (!/^\s*[[{]/.test(text) && /^([\w ."-]*[,;\t|])*[ "]*id[ "]*([,;\t|][^:\n]*)?$/im.test(text.slice(0, 2000)))
  );
}

async function readBytes(file: string): Promise<Buffer> {
  const refuse = (error: unknown): never => {
    const reason = REASONS[(error as NodeJS.ErrnoException).code ?? ''] ?? `cannot be read (${messageOf(error)})`;
    throw Unreadable.at({ file }, `${reason}; check the path`);
  };
  const stats = await stat(file).catch(refuse);
  if (!stats.isFile()) throw Unreadable.at({ file }, 'is not a file; name a YAML, JSON, CSV or TypeScript file');
  if (stats.size > LIMITS.fileBytes) throw Unreadable.at({ file }, TOO_LARGE);
  return readFile(file).catch(refuse);
}
