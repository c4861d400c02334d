import { listOf, shellWord } from '../common/text.js';
import type { Pipeline } from '../plan/types.js';
import type { Freeze, FreezesAndPins, Pin } from '../protocol/freezes.js';
import { coverOf } from './cover.js';
import { heldBy, type Intent } from './restrictions.js';
import { describePin } from './words.js';

/** What the freezes and pins would do to a rollout that reached all of its cells now. */
export interface Effect {
  /** The pins of the cells that it would skip. */
  pins: Pin[];
  /** The freezes that it would wait for. */
  freezes: Freeze[];
  bypassed: string[];
  /** Present if it would skip every cell. */
  refusal?: string;
}

export function effectOn(pipeline: Pipeline, held: FreezesAndPins, intent: Intent, now: number): Effect {
  const ids = new Set(pipeline.waves.flatMap(({ cells }) => cells));
  const [pins, freezes, bypassed] = [[] as Pin[], new Set<Freeze>(), new Set<string>()];
  for (const cell of pipeline.cells.filter(({ id }) => ids.has(id))) {
    const [restriction, cover] = [
      heldBy(held, pipeline.name, cell, intent, now),
      coverOf(held, pipeline.name, cell, now),
    ];
    if (restriction.is === 'none') for (const gate of restriction.bypassed) bypassed.add(gate);
    else if (restriction.is === 'pinned' && cover.pin) pins.push(cover.pin);
    else for (const freeze of cover.freezes) freezes.add(freeze);
  }
  const refusal = pins.length === ids.size ? whyNothingIsLeft(pipeline.name, pins) : undefined;
  return { pins, freezes: [...freezes], bypassed: [...bypassed], refusal };
}

export function pinnedCellsOf({ name, cells }: Pipeline, held: FreezesAndPins, now: number): string[] {
  return cells.flatMap((cell) => (coverOf(held, name, cell, now).pin ? cell.id : []));
}

function whyNothingIsLeft(pipeline: string, pins: Pin[]): string {
  const cells = shellWord(
    pins
      .slice(0, 5)
      .map(({ cell }) => cell)
      .join(),
  );
  const patch = `\`bakewave deploy ${shellWord(pipeline)} ARTIFACT --cells ${cells} --force\``;
  return `no cell is left to deploy to: ${listOf(
    pins.map((pin) => describePin(pin)),
    3,
  )}; ${patch} changes a pinned cell on purpose`;
}
