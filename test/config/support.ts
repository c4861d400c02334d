import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, expect } from '@jest/globals';
import { loadPath } from '../../config/load.js';
import { formatProblem } from '../../config/problems/problem.js';

const scratch = mkdtempSync(join(tmpdir(), 'bakewave config é '));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

export const MINIMAL = {
  cells: [
    { id: 'a', stage: 'staging', region: 'east', vars: { url: 'http://a' } },
    { id: 'b', stage: 'prod', region: 'east', vars: { url: 'http://b' } },
    { id: 'c', stage: 'prod', region: 'west' },
  ],
  target: { type: 'command', deploy: 'true' },
  checks: [{ type: 'command', run: 'true' }],
  bake: '1m',
  waves: [{ name: 'all' }],
};

/** A new folder with these files. Anything but text or bytes is written as JSON, which is YAML too. */
export function folderOf(files) {
  const dir = mkdtempSync(join(scratch, 'case '));
  for (const [name, content] of Object.entries(files)) {
    const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), isRaw ? content : JSON.stringify(content));
  }
  return dir;
}

/** Loads the first file. Its problems come formatted, with paths from its folder. */
export async function loadFiles(files) {
  const dir = folderOf(files);
  const [loaded] = await loadPath(join(dir, Object.keys(files)[0]));
  const short = (line) => line.replaceAll(`${dir}/`, '');
  return { ...loaded, problems: loaded.problems.map(formatProblem).map(short), warnings: loaded.warnings.map(short) };
}

export const loadWith = (keys) => loadFiles({ 'app.yaml': { ...MINIMAL, ...keys } });

export async function pipelineWith(keys) {
  const { pipeline, problems } = await loadWith(keys);
  expect(problems).toEqual([]);
  return pipeline;
}
