import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse, stringify } from 'yaml';
import { readAccess } from '../config/access.js';
import { loadPath } from '../config/load.js';
import { formatProblem } from '../config/problems/problem.js';
import { folderOf } from './config/support.js';

const PAGES = [
  'README.md',
  'CHANGELOG.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs', { recursive: true }).map((name) => `docs/${name}`),
].filter((page) => page.endsWith('.md') && existsSync(page));
/** Keys that only a GitHub workflow, its steps or a Compose file has. */
const FOREIGN_KEYS = ['jobs', 'steps', 'uses', 'run', 'permissions', 'services', 'apiVersion', 'strategy'];

const blocks = PAGES.flatMap((page) => {
  const markdown = readFileSync(page, 'utf8');
  return [...markdown.matchAll(/^( *)```ya?ml\n(.*?)^\1```/gms)].map(({ 1: indent, 2: body, index }) => ({
    location: `${page}:${markdown.slice(0, index).split('\n').length}`,
    text: body.replace(new RegExp(`^${indent}`, 'gm'), ''),
  }));
});
const isForeign = (text) => FOREIGN_KEYS.some((key) => new RegExp(`^(- )?${key}:|^ +uses:`, 'm').test(text));
const isAccessFile = (text) => /^issuers:/m.test(text);

/** A block that starts with a comment such as `# pipelines/_base.yaml` is a file that other blocks may name. */
const named = blocks.flatMap(({ text }) => {
  const name = /^# pipelines\/(\S+\.yaml)/.exec(text)?.[1];
  return name ? [[name, text]] : [];
});

/** The block as a whole pipeline: itself, and whichever of the needed keys it leaves out. */
function asPipeline(text) {
  const block = parse(text);
  const has = (key) => !Array.isArray(block) && (key in block || 'extends' in block);
  const minimal = {
    cells: Array.isArray(block) ? 'registry.yaml' : 'fleet/cells.yaml',
    target: has('targets') ? undefined : { type: 'command', deploy: 'true' },
    checks: [{ type: 'command', run: 'true' }],
    waves: [{ name: 'all' }],
  };
  const rest = Object.entries(minimal).filter(([key, value]) => value && !has(key));
  return `${Array.isArray(block) ? '' : text}\n${rest.length > 0 ? stringify(Object.fromEntries(rest)) : ''}`;
}

test.each(blocks.filter(({ text }) => !isForeign(text) && !isAccessFile(text)))(
  'the YAML at $location is valid',
  async ({ text }) => {
    const dir = folderOf({ ...Object.fromEntries(named), 'block.yaml': asPipeline(text), 'registry.yaml': text });
    cpSync('pipelines/fleet', join(dir, 'fleet'), { recursive: true });
    const [{ problems }] = await loadPath(join(dir, 'block.yaml'));
    expect(problems.map(formatProblem)).toEqual([]);
  },
);

test.each(blocks.filter(({ text }) => isAccessFile(text)))(
  'the access file at $location is valid',
  async ({ text }) => {
    const { problems, warnings } = await readAccess(join(folderOf({ 'access.yaml': text }), 'access.yaml'));
    expect([...problems.map(formatProblem), ...warnings]).toEqual([]);
  },
);

test('every example in pipelines/ loads, with no warning', async () => {
  const loaded = await loadPath('pipelines');
  const examples = readdirSync('pipelines').filter((name) => /^[^_.][^.]*\.(ya?ml|json|ts)$/.test(name));
  expect(loaded.map(({ file }) => basename(file))).toEqual(examples.sort());
  expect(loaded.flatMap(({ problems, warnings }) => [...problems.map(formatProblem), ...warnings])).toEqual([]);
});

test.each(PAGES)('every link in %s leads to a file, and to a heading that it has', (page) => {
  const links = [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)];
  const broken = links.filter(([, path, anchor]) => {
    const file = path === '' ? page : join(dirname(page), path);
    return !existsSync(file) || (anchor !== undefined && !anchorsOf(file).includes(anchor));
  });

  expect(broken.map(([link]) => link)).toEqual([]);
});

function anchorsOf(page) {
  const headings = readFileSync(page, 'utf8').match(/(?<=^#+ ).*/gm);
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}
