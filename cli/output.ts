import { inertJson } from '../core/common/text.js';

/** The command's result, on standard output. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** Progress and warnings, on standard error, so that `--json` output stays one value. */
export function note(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(inertJson(JSON.stringify(value, undefined, 2)));
}
