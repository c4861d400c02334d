import { type BootstrapView, exitCodeOf, type StartOptions } from '../../client/index.js';
import { plainLine } from '../../core/common/text.js';
import { connected } from '../connected.js';
import { interruptible, type WaitArgs } from '../follow.js';
import { note, print, printJson } from '../output.js';

export function run(args: WaitArgs & StartOptions & { cell: string }): Promise<number> {
  const { cell, id, reason, json, wait } = args;
  const say = json ? note : print;
  return connected(args, async (bakewave) => {
    let view = await bakewave.bootstrap(cell, { id, reason });
    let shown: string[] = [];
    const show = (): void => {
      const lines = linesOf(view);
      for (const line of lines.filter((text) => !shown.includes(text))) say(line);
      shown = lines;
    };
    show();
    const follow = (): Promise<number | undefined> =>
      interruptible(args, note, async (options) => {
        for await (view of bakewave.watchBootstrap(view.id, options)) show();
      });
    const interruption = wait ? await follow() : undefined;
    if (json) printJson(view);
    if (view.state !== 'running') return exitCodeOf(view.state);
    note(plainLine(`It goes on. To follow it: bakewave bootstrap ${cell} --id ${view.id}`));
    return interruption ?? 0;
  });
}

function linesOf({ id, state, pipelines }: BootstrapView): string[] {
  const steps = pipelines.map(
    (step) =>
      `  ${step.pipeline}: ${step.state}${step.rollout ? ` (${step.rollout})` : ''}${step.reason && `. ${step.reason}`}`,
  );
  const heading = `Bootstrap ${id}: ${state}`;
  return (state === 'running' ? [heading, ...steps] : [...steps, heading]).map(plainLine);
}
