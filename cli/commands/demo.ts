import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../core/common/errors.js';
import { shellWord } from '../../core/common/text.js';
import type { Afterwards, RolloutStatus } from '../../core/protocol/status.js';
import type { Answer } from '../../dev/demo/fleet.js';
import { Narrator } from '../../dev/demo/narrator.js';
import { type DemoServices, startServices } from '../../dev/demo/services.js';
import {
  type DemoStep,
  GOOD_BUILD,
  LATE_STEP,
  lateSurpriseIn,
  PIPELINE,
  READERS_BUILD,
  STEPS,
  surpriseIn,
} from '../../dev/demo/steps.js';
import { temporalBinary } from '../../dev/temporal-binary.js';
import { align, indent, type Line, styled } from '../../views/terminal/line.js';
import { interruptible } from '../follow.js';
import { note, printJson } from '../output.js';

/** Added to staging's bake, this fills the baseline of `compare` with data that is free of the last bad build. */
const STEADY_MS = 2500;
/** Long enough to notice what is on the screen. */
const READING_MS = 1500;
const STEP_COUNT = STEPS.length + 1;
const TO_TRY = {
  [`bakewave approve ${PIPELINE}`]: 'or pause, resume, abort',
  'bakewave cells': 'what each cell runs, and its health',
  'bakewave list': 'every rollout',
  [`bakewave report ${PIPELINE}-v4`]: 'the evidence, as an HTML file',
  [`bakewave deploy ${PIPELINE} v3`]: 'refused, since it was rolled back',
  [`bakewave rollback ${PIPELINE}`]: `once ${READERS_BUILD} has shipped, undo it`,
};

interface Demo extends DemoServices {
  narrator: Narrator;
  signal: AbortSignal | undefined;
}

interface Outcome {
  rollouts: RolloutStatus[];
  cells: Answer[];
  /** Null when every rollout ended as it should. */
  surprise: string | null;
}

export async function run({ keep = false, json }: { keep?: boolean; json: boolean }): Promise<number> {
  const narrator = new Narrator(json ? process.stderr : process.stdout);
  const stops: (() => Promise<unknown>)[] = [];
  /** Once the exit code is known, Ctrl-C is the normal way to leave the demo, and does not count as an interruption. */
  let code: number | undefined;

  async function perform(demo: Demo): Promise<void> {
    const outcome = await runSteps(demo);
    const waiting = keep && outcome.surprise === null ? await handOver(demo) : undefined;
    if (outcome.surprise !== null) [...demo.log, `bakewave: the demo went wrong: ${outcome.surprise}`].forEach(note);
    else if (!waiting) conclude(narrator);
    if (json) printJson({ address: demo.address, uiUrl: demo.uiUrl, boardUrl: demo.boardUrl, ...outcome, waiting });
    code = outcome.surprise === null ? 0 : 1;
    if (waiting) await stay(demo, waiting);
  }

  narrator.say([styled('strong', 'bakewave demo')]);
  narrator.prose('Starting Temporal, a worker and six HTTP cells under traffic, on this machine.');
  try {
    const interruption = await interruptible({ json }, note, async ({ signal }) => {
      await Promise.race([temporalBinary(), aborted(signal)]);
      const services = await startServices((stop) => stops.unshift(stop), signal);
      await Promise.race([perform({ ...services, narrator, signal }), services.lost]);
    });
    if (interruption !== undefined) narrator.say([], ['Stopping the demo.']);
    return code ?? interruption ?? 1;
  } finally {
    for (const stop of stops) await stop();
  }
}

async function runSteps(demo: Demo): Promise<Outcome> {
  const { fleet, narrator, signal } = demo;
  const outcome: Outcome = { rollouts: [], cells: await fleet.ask(), surprise: null };
  const facts = align([
    ['Board', styled('active', demo.boardUrl)],
    ['Temporal UI', styled('active', demo.uiUrl)],
    ['Pipeline', `pipelines/${PIPELINE}.yaml, with seconds for hours`],
    ['Metrics', "real requests, counted by the demo's stand-in for Prometheus"],
  ]);
  narrator.say([], ...indent(facts), []);
  narrator.fleet(outcome.cells);

  for (const [index, step] of STEPS.entries()) {
    const started = await begin(demo, { ...step, title: `${index + 1} of ${STEP_COUNT}: ${step.title}` });
    let refusal: string | undefined;
    const status = await follow(demo, started, async ({ id, state }) => {
      if (state !== 'awaiting-approval') return false;
      await sleep(READING_MS, undefined, { signal });
      if (index === 0) refusal ??= await demo.author.approve(id).then(() => undefined, messageOf);
      await approve(demo, id);
      return false;
    });
    outcome.rollouts.push(status);
    outcome.cells = await fleet.ask();
    outcome.surprise = surpriseIn(step, status, outcome.cells) ?? null;
    if (refusal !== undefined)
      narrator.prose(`The author's own approval was refused: "${refusal}". A reviewer gave it.`);
    narrator.prose(`${outcome.surprise === null ? `${step.takeaway} ` : ''}The cells say:`);
    narrator.fleet(outcome.cells);
    if (outcome.surprise !== null) break;
    await sleep(READING_MS, undefined, { signal });
  }
  if (outcome.surprise === null) await failLate(demo, outcome);
  return outcome;
}

async function failLate(demo: Demo, outcome: Outcome): Promise<void> {
  const { bakewave, fleet, narrator, signal } = demo;
  narrator.heading(`${STEP_COUNT} of ${STEP_COUNT}: ${LATE_STEP.title}`);
  narrator.prose(LATE_STEP.intro);
  fleet.age(LATE_STEP.cell);
  let afterwards: Afterwards | undefined;
  // The rollback exists only a moment after the failure, so wait until the pipeline has it.
  while (
    afterwards?.state !== 'failed' ||
    (afterwards.rollback !== undefined && !(await hasJoined(demo, afterwards.rollback)))
  ) {
    await sleep(200, undefined, { signal });
    ({ afterwards } = await bakewave.status(`${PIPELINE}-${GOOD_BUILD}`));
  }
  narrator.say([], [styled('bad', 'Failed late'), `  ${afterwards.reason}`], []);
  if (afterwards.rollback === undefined) return void (outcome.surprise = afterwards.reason);
  const undo = await follow(demo, await bakewave.status(afterwards.rollback), () => false);
  outcome.rollouts.push(undo);
  outcome.cells = await fleet.ask();
  outcome.surprise = lateSurpriseIn(undo, outcome.cells) ?? null;
  narrator.prose(`${outcome.surprise === null ? `${LATE_STEP.takeaway} ` : ''}The cells say:`);
  narrator.fleet(outcome.cells);
}

async function hasJoined({ bakewave }: Demo, id: string): Promise<boolean> {
  const { inFlight, last } = await bakewave.pipeline(PIPELINE);
  return last === id || inFlight.some((rollout) => rollout.id === id);
}

function conclude(narrator: Narrator): void {
  const viaNpm = process.env.npm_lifecycle_event === 'start';
  narrator.heading('Two builds stopped at the first production cell, and one was undone after it had shipped');
  narrator.say(
    ...commands({
      [viaNpm ? 'npm start -- --keep' : 'bakewave demo --keep']: 'stay, and steer on the board',
      [`${viaNpm ? 'npx ' : ''}bakewave init my-service`]: 'write a pipeline of your own',
    }),
  );
}

/** Starts a rollout, and returns once it waits for the user's approval. */
async function handOver(demo: Demo): Promise<RolloutStatus> {
  await demo.dropAccess();
  const intro = `${READERS_BUILD} is a good build. After its canary, it waits for your approval.`;
  const started = await begin(demo, { artifact: READERS_BUILD, title: 'Try it yourself', intro });
  const status = await follow(demo, started, ({ state }) => state === 'awaiting-approval');
  const cli = ['node', process.argv[1] ?? '', '--address', demo.address].map(shellWord).join(' ');
  demo.narrator.say(
    ['Press ', styled('strong', 'Approve'), ' on the board:'],
    ['  ', styled('active', demo.boardUrl)],
    [],
    ['Or open this page, and choose ', styled('strong', 'More Actions → Send a Signal → approve'), ':'],
    ['  ', styled('active', status.url ?? demo.uiUrl)],
    [],
    ['Or, in another terminal:'],
    ['  ', `alias bakewave=${shellWord(cli)}`],
    ...commands(TO_TRY),
    [],
    [`Edits to ${demo.pipelineFile} apply to the next rollout.`],
    ['Ctrl-C stops the demo and removes it all.'],
  );
  return status;
}

/** Shows the rest of the user's rollout, and then waits for Ctrl-C. */
async function stay(demo: Demo, waiting: RolloutStatus): Promise<void> {
  const { bakewave, fleet, narrator, signal } = demo;
  for await (const { state } of bakewave.watch(waiting.id, { signal })) if (state !== waiting.state) break;
  narrator.heading(`${READERS_BUILD} has heard from you`);
  await follow(demo, waiting, () => false);
  narrator.fleet(await fleet.ask());
  narrator.say([], [`The demo is still up, at ${demo.boardUrl}. Ctrl-C stops it.`]);
  await aborted(signal);
}

async function begin(
  demo: Demo,
  step: Pick<DemoStep, 'artifact' | 'ahead' | 'title' | 'intro'>,
): Promise<RolloutStatus> {
  const { fleet, narrator, signal } = demo;
  const { artifact, ahead, title, intro } = step;
  while (fleet.steadyMs() < STEADY_MS) await sleep(50, undefined, { signal });
  narrator.heading(title);
  narrator.prose(intro);
  narrator.say([]);
  if (ahead !== undefined) await sendAhead(demo, ahead);
  return deploy(demo, artifact);
}

/** Shows a release until it reaches production. The release then continues in the background. */
async function sendAhead(demo: Demo, artifact: string): Promise<void> {
  const { bakewave, signal } = demo;
  const { id } = await follow(demo, await deploy(demo, artifact), ({ waves }) => waves[1]?.state === 'baking');
  const seeThrough = async (): Promise<void> => {
    for await (const { state } of bakewave.watch(id, { signal })) if (state === 'awaiting-approval') break;
    await approve(demo, id);
  };
  // If this fails, the next release either supersedes this one, or meets the same error and reports it.
  seeThrough().catch(() => undefined);
}

function deploy({ author }: Demo, artifact: string): Promise<RolloutStatus> {
  return author.deploy({ pipeline: PIPELINE, artifact, id: `${PIPELINE}-${artifact}` });
}

async function approve({ bakewave, reviewer }: Demo, id: string): Promise<void> {
  // Someone may have paused or aborted the rollout in the UI.
  if ((await bakewave.status(id)).state === 'awaiting-approval')
    await reviewer.approve(id, { reason: 'the canary looks fine' });
}

/** Shows a rollout until it ends or `isEnough` is true, and returns its last status. */
async function follow(
  { bakewave, narrator, signal }: Demo,
  first: RolloutStatus,
  isEnough: (status: RolloutStatus) => Promise<boolean> | boolean,
): Promise<RolloutStatus> {
  let status = first;
  for await (status of bakewave.watch(first.id, { signal })) {
    narrator.show(status);
    if (await isEnough(status)) break;
  }
  narrator.leave(status);
  narrator.say([]);
  return status;
}

function commands(effects: Record<string, string>): Line[] {
  return indent(align(Object.entries(effects).map(([command, effect]) => [command, styled('quiet', `# ${effect}`)])));
}

function aborted(signal: AbortSignal | undefined): Promise<never> {
  return new Promise((_, reject) => {
    signal?.throwIfAborted();
    signal?.addEventListener('abort', () => reject(new Error('interrupted')));
  });
}
