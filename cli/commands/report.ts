import { writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { BakewaveError, messageOf } from '../../core/common/errors.js';
import { plainLine } from '../../core/common/text.js';
import { type ClientArgs, connected } from '../connected.js';
import { note, print, printJson } from '../output.js';

export async function run(args: ClientArgs & { rollout: string; out?: string }): Promise<number> {
  const { id, html, warnings } = await connected(args, (bakewave) => bakewave.report(args.rollout));
  for (const warning of warnings) note(plainLine(warning));
  if (args.out === '-') {
    if (args.json) printJson({ id, html, warnings });
    else print(html);
    return 0;
  }
  const file = resolve(args.out ?? `${id.replace(/[^\w.-]+|^\./g, '_')}.html`);
  await writeFile(file, html).catch((error: unknown) => {
    throw new BakewaveError('refused', `cannot write the report (${messageOf(error)}); choose another --out`);
  });
  if (args.json) printJson({ id, file, warnings });
  else print(plainLine(`Wrote ${file}`));
  return 0;
}
