#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import module from 'node:module';
import { Command, CommanderError } from 'commander';
import { exitCodeOf } from '../client/outcomes.js';
import { BakewaveError, messageOf } from '../core/common/errors.js';
import { plainLine } from '../core/common/text.js';
import { packagePath } from '../io/package-path.js';
import { dropStraySettings } from './environment.js';
import { note, print, printJson } from './output.js';
import { addCommands } from './program.js';

// Node 22.1 and later can keep compiled code between runs.
(module as { enableCompileCache?: () => void }).enableCompileCache?.();

for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE' && error.code !== 'EIO') throw error;
  });
}

const exitCode = await main().catch(fail);
// Exit explicitly, because an abandoned request could keep the process alive. Flush the output first.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
process.exit(exitCode);

async function main(): Promise<number> {
  let code = 0;
  dropStraySettings(process.env);
  const { version } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8')) as { version: string };
  const program = new Command('bakewave')
    .description('Deploys a build to cells in waves, watches each wave, and rolls back if a cell degrades.')
    .version(version)
    .exitOverride()
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => undefined });
  addCommands(program, (result) => (code = result));
  if (process.argv.length > 2) await program.parseAsync();
  else print(program.helpInformation().trimEnd());
  return code;
}

function fail(thrown: unknown): number {
  if (thrown instanceof CommanderError && thrown.exitCode === 0) return 0;
  const error = thrown instanceof CommanderError ? usageError(thrown) : thrown;
  const known = error instanceof BakewaveError;
  const lines = (known || !(error instanceof Error) ? messageOf(error) : String(error.stack)).split('\n');
  note(`bakewave: ${lines.map(plainLine).join('\n')}`);
  if (process.argv.includes('--json')) {
    const status = known && 'status' in error ? (error.status as object) : {};
    printJson({ ...status, error: { code: known ? error.code : 'internal', message: messageOf(error) } });
  }
  return known ? exitCodeOf(error.code) : 70;
}

function usageError({ code, message }: CommanderError): BakewaveError {
  const cause = code === 'commander.help' ? 'a command is needed' : plainLine(message).replace(/^error: |\.$/g, '');
  return new BakewaveError('refused', `${cause}; see \`bakewave --help\``);
}
