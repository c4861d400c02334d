import { describeReading, worstOf } from '../../checks/judge.js';
import { checksSharingBudget } from '../../plan/selector.js';
import { formatTraffic, stepsOf, waveAtStep } from '../../plan/steps.js';
import type { Pipeline, Wave } from '../../plan/types.js';
import { describeBlindness, hasBake } from '../../plan/waves.js';
import { opensAt } from '../../plan/windows.js';
import type { BacktestStart } from '../result.js';
import { Gate } from './gate.js';
import type { Recording } from './recording.js';
import { SimulatedWatch, type Stop } from './watch.js';

/** A real rollout waits for a sick cell without limit. A backtest assumes that a person steps in within a day. */
const LONGEST_BLOCK_MS = 86_400_000;

export interface Replay {
  pipeline: Pipeline;
  recording: Recording;
  /** For each check, the factor that a cell's metric is multiplied by from that cell's deploy on. */
  inject: ReadonlyMap<string, number>;
  /** The time at which the recording ends. */
  endsAt: number;
}

/** One rollout through the plan against a recording, with instant deploys and approvals. */
export class SimulatedRollout {
  private readonly gates: Gate[];
  private readonly watch: SimulatedWatch;
  private now: number;
  private waitedMs = 0;
  /** The last wave that touched a cell. */
  private governing?: Wave;

  constructor(
    private readonly replay: Replay,
    private readonly startsAt: number,
  ) {
    const { pipeline, recording, inject } = replay;
    const shared = { cells: pipeline.cells, checksSharingBudget: checksSharingBudget(pipeline) };
    this.gates = pipeline.checks.flatMap((check) => {
      const recorded = recording.get(check.name);
      return recorded ? new Gate(check, recorded, { ...shared, factor: inject.get(check.name) ?? 1 }) : [];
    });
    this.watch = new SimulatedWatch(pipeline, this.gates);
    this.now = startsAt;
  }

  run(): BacktestStart {
    let stop: Stop | undefined;
    for (const wave of this.replay.pipeline.waves) stop ??= this.ship(wave);
    stop ??= this.watchAfter();
    const { startsAt, now, waitedMs } = this;
    const { state = 'succeeded', ...why } = stop ?? {};
    const short = this.gates.flatMap(({ check, shortfall }) => (shortfall ? { check: check.name, ...shortfall } : []));
    const shortHistory = short.length > 0 ? short : undefined;
    return { at: new Date(startsAt).toISOString(), state, afterMs: now - startsAt, ...why, shortHistory, waitedMs };
  }

  private ship(wave: Wave): Stop | undefined {
    let stop: Stop | undefined;
    for (const [index, { traffic }] of stepsOf(wave).entries()) {
      const step = {
        ...waveAtStep(wave, index),
        name: traffic < 1 ? `${wave.name} at ${formatTraffic(traffic)}` : wave.name,
      };
      stop ??= this.deploy(step, wave.steps && traffic, index === 0) ?? this.bake(step);
    }
    return stop;
  }

  /** Only a cell's first step has entry checks. */
  private deploy(wave: Wave, traffic: number | undefined, isFirst: boolean): Stop | undefined {
    const inWave = new Set(wave.cells);
    let pending = this.replay.pipeline.cells.filter(({ id }) => inWave.has(id));
    let [blockedMs, blindMs] = [0, 0];
    while (pending.length > 0) {
      if (this.now > this.replay.endsAt) return this.outOfHistory(wave);
      const openings = pending.map((cell) => opensAt(wave, cell, this.now) ?? Infinity);
      const open = pending.filter((_, index) => (openings[index] ?? Infinity) <= this.now);
      if (open.length === 0) {
        const stop = this.waitUntil(Math.min(...openings, this.replay.endsAt + 1));
        if (stop) return stop;
        continue;
      }

      const deployed = new Set<string>();
      let worst;
      for (let first = 0; first < open.length; first += wave.parallel) {
        const batch = open.slice(first, first + wave.parallel);
        const seen = (isFirst ? batch : []).flatMap(({ id }) =>
          this.gates.flatMap((gate) => gate.read(id, this.now) ?? []),
        );
        worst = worstOf(seen.filter(({ reading }) => reading.result !== 'healthy'));
        if (worst) break;
        for (const { id } of batch) {
          if (isFirst) this.watch.deploy(id, wave, this.now);
          if (traffic !== undefined) for (const gate of this.gates) gate.shift(id, this.now, traffic);
          deployed.add(id);
        }
        [this.governing, blockedMs, blindMs] = [wave, 0, 0];
      }
      pending = pending.filter(({ id }) => !deployed.has(id));
      if (!worst) continue;

      const { intervalMs, blindLimitMs } = wave.bake;
      const where = { wave: wave.name, check: worst.check.name, cell: worst.cell };
      const before = `${describeReading(worst.cell, worst.check.name, worst.reading)} before its deploy`;
      if (blindMs >= blindLimitMs) {
        const reason = describeBlindness(before, blindLimitMs);
        return { state: 'halted', ...where, cause: 'blind', reason };
      }
      if (blockedMs >= LONGEST_BLOCK_MS) {
        return { state: 'unfinished', ...where, cause: 'blocked', reason: `${before}, and blocked it for a day` };
      }
      const stop = this.waitUntil(this.now + intervalMs);
      if (stop) return stop;
      this.waitedMs += intervalMs;
      blockedMs += intervalMs;
      blindMs = worst.reading.result === 'breached' ? 0 : blindMs + intervalMs;
    }
    return undefined;
  }

  private bake(wave: Wave): Stop | undefined {
    if (!hasBake(wave)) return undefined;
    const plan = this.watch.planFor(wave, true);
    for (; this.now <= this.replay.endsAt; this.now += this.watch.untilNextPoll(plan)) {
      const outcome = this.watch.poll(plan, wave, this.now);
      if (outcome === undefined) continue;
      this.waitedMs += this.watch.overMs;
      return outcome === 'baked' ? undefined : outcome;
    }
    return this.outOfHistory(wave);
  }

  /** The rollout keeps watching its updated cells while it waits. */
  private waitUntil(time: number): Stop | undefined {
    const { governing: wave, watch } = this;
    if (wave) {
      const plan = watch.planFor(wave, false);
      while (this.now < time) {
        this.now = Math.min(time, this.now + plan.intervalMs);
        if (this.now > this.replay.endsAt) break;
        const outcome = watch.poll(plan, wave, this.now);
        if (typeof outcome === 'object') return outcome;
      }
    }
    this.now = time;
    return undefined;
  }

  /** Blindness ends no such watch, and the end of the history leaves the run a success. */
  private watchAfter(): Stop | undefined {
    const { pipeline, endsAt } = this.replay;
    const wave = pipeline.waves.at(-1);
    if (!pipeline.watchAfter || !wave) return undefined;
    const until = Math.min(endsAt, this.now + pipeline.watchAfter.timeMs);
    const afterwards = { rollout: '', reportAt: until, isUp: false };
    const plan = { ...this.watch.planFor(wave, false), blindLimitMs: Infinity, afterwards };
    for (let now = this.now + plan.intervalMs; now <= until; now += plan.intervalMs) {
      const outcome = this.watch.poll(plan, wave, now);
      if (typeof outcome !== 'object') continue;
      this.now = now;
      return { ...outcome, state: 'failed-late', wave: undefined };
    }
    return undefined;
  }

  private outOfHistory({ name }: Wave): Stop {
    return { state: 'unfinished', wave: name, reason: `the history ends during ${name}` };
  }
}
