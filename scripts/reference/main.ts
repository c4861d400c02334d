// Writes docs/reference/. With --check it writes nothing, and fails if a page there is stale.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { interfacePages } from './interfaces.js';
import { pipelinePages } from './pipeline.js';

const FOLDER = 'docs/reference';

const pages = new Map<string, string>();
for (const [name, markdown] of Object.entries({ ...pipelinePages(), ...interfacePages() })) {
  const filepath = join(FOLDER, name);
  pages.set(filepath, await format(markdown, { ...(await resolveConfig(filepath)), filepath }));
}

if (process.argv.includes('--check')) {
  const present = readdirSync(FOLDER, { recursive: true }).map((name) => join(FOLDER, name));
  const stale = [...new Set([...pages.keys(), ...present.filter((file) => file.endsWith('.md'))])].filter(
    (file) => !existsSync(file) || readFileSync(file, 'utf8') !== pages.get(file),
  );
  for (const file of stale) console.error(`${file} does not match the source; run \`npm run reference\``);
  process.exitCode = stale.length > 0 ? 1 : 0;
} else {
  rmSync(FOLDER, { recursive: true, force: true });
  for (const [file, markdown] of pages) {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, markdown);
  }
}
