import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { SHIFTING_TARGETS } from '../../config/pipeline/steps.js';
import { suggest } from '../../core/common/suggest.js';
import { readFolder } from '../../config/files/folder.js';
import { quote } from '../../config/problems/problem.js';
import { pipelineJsonSchema } from '../../config/schema/json-schema.js';
import { LIMITS } from '../../config/schema/limits.js';
import { DEFAULT_TARGET, SCHEMA_FILE, singleCellStarterFor, starterFor } from '../../config/starter.js';
import { BakewaveError, messageOf } from '../../core/common/errors.js';
import { targets } from '../../drivers/targets.js';
import { table } from '../../views/terminal/table.js';
import { print, printJson } from '../output.js';

export async function run(args: {
  dir?: string;
  name?: string;
  target?: string;
  singleCell?: boolean;
  json: boolean;
}): Promise<number> {
  const { dir = 'pipelines', name = 'example', target = DEFAULT_TARGET, singleCell, json } = args;
  if (!/^[\p{L}\p{N}][\p{L}\p{M}\p{N}._-]*$/u.test(name) || name.length > LIMITS.nameLength) {
    throw new BakewaveError('refused', `${quote(name)} cannot be a pipeline's name; use letters, digits and . _ -`);
  }
  if (!Object.hasOwn(targets, target)) {
    throw new BakewaveError(
      'refused',
      `${quote(target)} is not a target; ${suggest(target, Object.keys(targets), 'targets')}`,
    );
  }
  if (singleCell && !SHIFTING_TARGETS.includes(target)) {
    throw new BakewaveError(
      'refused',
      `a ${target} target cannot split a cell's traffic; use one of ${SHIFTING_TARGETS.join(', ')}`,
    );
  }
  const [file, schemaFile] = [join(dir, `${name}.yaml`), join(dir, SCHEMA_FILE)];
  await mkdir(dir, { recursive: true }).catch((error: unknown) => cannotWrite(dir, error));
  const twin = (await readFolder(dir)).find((draft) => draft.name === name.normalize());
  if (twin || !(await create(file, singleCell ? singleCellStarterFor(target) : starterFor(target)))) {
    throw new BakewaveError(
      'refused',
      `${twin?.file ?? file} already exists, and was left alone; choose another --name`,
    );
  }
  const wroteSchema = await create(schemaFile, `${JSON.stringify(pipelineJsonSchema(), undefined, 2)}\n`);
  const files = wroteSchema ? [file, schemaFile] : [file];

  if (json) printJson({ name, target, file, files });
  else print(`Wrote ${files.join(' and ')}. Next:\n\n${nextSteps(dir, file, name, target)}`);
  return 0;
}

/** Returns false if the file already exists. */
async function create(file: string, text: string): Promise<boolean> {
  try {
    await writeFile(file, text, { flag: 'wx' });
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EEXIST' ? false : cannotWrite(file, error);
  }
}

function cannotWrite(path: string, error: unknown): never {
  throw new BakewaveError('refused', `Cannot write ${path} (${messageOf(error)}); choose another folder`);
}

function nextSteps(dir: string, file: string, name: string, target: string): string {
  const word = (path: string): string => (/\s/.test(path) ? `"${path}"` : path);
  const worksAsItIs = target === DEFAULT_TARGET;
  const preparing = [
    [`  $EDITOR ${word(file)}`, '# put in your own cells, names and addresses'],
    [`  bakewave check ${word(file)}`, '# read every cell, and change nothing'],
  ];
  return table([
    ...(worksAsItIs ? [] : preparing),
    [`  bakewave plan ${word(file)}`, '# see its waves'],
    [`  bakewave dev${dir === 'pipelines' ? '' : ` --pipelines ${word(dir)}`}`, '# leave this running'],
    [`  bakewave deploy ${name} ${worksAsItIs ? 'v1' : 'ARTIFACT'} --wait`, '# in another terminal'],
    ...(worksAsItIs ? [[`  bakewave deploy ${name} v2-bad --wait`, '# see a rollback']] : []),
  ]);
}
