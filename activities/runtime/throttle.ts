import { once } from 'node:events';

// A worker judges how busy it is, and Temporal with it, by how much longer than usual their round trips take. New work
// waits its turn here, and is let through more slowly as that delay grows. Watches and rollbacks never pass this way.

/** The pause after a deploy is let through is this at a delay of 100 ms, and grows with the cube of the delay. */
const PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 2000;
/** Starting a rollout, with all that it will go on to do, is weighed as this many deploys. */
const ROLLOUT_WEIGHT = 10;
/** The delay trails the work that causes it, so past a few at once, rollouts start no faster than this. */
const MS_PER_ROLLOUT = 250;
const ROLLOUTS_AT_ONCE = 4;
/** A task that waited out an outage says no more than one that waited this long. */
const LONGEST_DELAY_MS = 2000;
const HALF_LIFE_MS = 2000;
const SMOOTHING = 0.2;
/** How long the quickest trip stands for the usual one. Clocks drift, and routes change. */
const USUAL_FOR_MS = 600_000;
/** A worker that starts in a rush has seen no quick trip. A question is timed on one clock, so this much is known of it. */
const SLOWEST_USUAL_MS = { question: 150, task: Infinity };
const TICK_MS = 20;

type Trip = 'task' | 'question';

interface Waiter {
  weight: number;
  turn: AbortController;
}

export class Throttle {
  private readonly usual = new Map<Trip, { ms: number; at: number }>();
  private readonly delays = { task: { ms: 0, at: 0 }, question: { ms: 0, at: 0 } };
  private nextRolloutAt = 0;
  private last = { weight: 0, at: 0 };
  /** Rollouts that have begun go on before any other begins. */
  private readonly lines = { deploys: new Set<Waiter>(), rollouts: new Set<Waiter>() };
  private timer?: NodeJS.Timeout;

  get delayMs(): number {
    return Math.max(faded(this.delays.task), faded(this.delays.question));
  }

  get waiting(): number {
    return this.lines.deploys.size + this.lines.rollouts.size;
  }

  /** Only the excess over the quickest trip counts, so neither distance nor a difference of clocks does. */
  note(trip: Trip, ms: number): void {
    const at = Date.now();
    let usual = this.usual.get(trip);
    if (!usual || ms < usual.ms || at - usual.at > USUAL_FOR_MS) this.usual.set(trip, (usual = { ms, at }));
    const excess = Math.min(ms - Math.min(usual.ms, SLOWEST_USUAL_MS[trip]), LONGEST_DELAY_MS);
    const before = faded(this.delays[trip]);
    this.delays[trip] = { ms: before + SMOOTHING * (excess - before), at };
  }

  /** Notes how long a query or an update takes to be answered. */
  async timed<Answer>(question: Promise<Answer>): Promise<Answer> {
    const askedAt = Date.now();
    const answer = await question;
    this.note('question', Date.now() - askedAt);
    return answer;
  }

  forDeploys(cells: number, signal: AbortSignal): Promise<void> {
    return this.wait(this.lines.deploys, cells, signal);
  }

  forRollout(signal: AbortSignal): Promise<void> {
    return this.wait(this.lines.rollouts, ROLLOUT_WEIGHT, signal);
  }

  private async wait(line: Set<Waiter>, weight: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const waiter = { weight, turn: new AbortController() };
    const turn = once(waiter.turn.signal, 'abort', { signal });
    line.add(waiter);
    this.letThrough();
    await turn.catch(() => {
      line.delete(waiter);
      signal.throwIfAborted();
    });
  }

  private letThrough(): void {
    clearTimeout(this.timer);
    const line = this.lines.deploys.size > 0 ? this.lines.deploys : this.lines.rollouts;
    const [next] = line;
    if (!next) return;
    const pauseMs = Math.min(LONGEST_PAUSE_MS, this.last.weight * PAUSE_MS * (this.delayMs / 100) ** 3);
    const [now, isRollout] = [Date.now(), line === this.lines.rollouts];
    const isDue = now - this.last.at >= Math.floor(pauseMs) && !(isRollout && now < this.nextRolloutAt);
    if (isDue) {
      const earliest = now - (ROLLOUTS_AT_ONCE - 1) * MS_PER_ROLLOUT;
      if (isRollout) this.nextRolloutAt = Math.max(this.nextRolloutAt, earliest) + MS_PER_ROLLOUT;
      line.delete(next);
      this.last = { weight: next.weight, at: now };
      next.turn.abort();
    }
    if (this.waiting > 0) this.timer = setTimeout(() => this.letThrough(), isDue ? 0 : TICK_MS);
  }
}

function faded({ ms, at }: { ms: number; at: number }): number {
  return ms * 0.5 ** ((Date.now() - at) / HALF_LIFE_MS);
}
