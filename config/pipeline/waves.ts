import type { Bake, Cell, Check, Target } from '../../core/plan/types.js';
import { cutLanes, cutWaves, type ShapedWave, sharesIn } from '../../core/plan/waves.js';
import type { ConfigNode } from '../problems/node.js';
import { isAnyInvalid, parseValidKeys } from '../problems/parse.js';
import { quote } from '../problems/problem.js';
import { type Fleet, idsOf } from '../registry/fleet.js';
import { type Rules, type WaveEntry, waveKeys } from '../schema/wave.js';
import { checkTemplates, withoutCell } from '../templates/rules.js';
import { readSteps } from './steps.js';
import { readLanes } from './lanes.js';
import { checkBake, checkBlastRadius, checkZones, isCounted } from './wave-rules.js';

const DEFAULT_INTERVAL_MS = 15_000;
const DEFAULT_BLIND_LIMIT_MS = 600_000;

/** What the waves are planned from. `checks` is undefined when they could not be read. */
interface Context {
  root: ConfigNode;
  rules: Rules;
  fleet: Fleet;
  targets: Target[];
  checks: Check[] | undefined;
}

export function readWaves(context: Context): ShapedWave[] {
  const list = context.root.at('waves');
  const free = new Set(context.fleet.cells);
  const names = new Set<string>();
  let known = list.items().length > 0;
  const waves = list.items().flatMap((node) => {
    const parts = readWave(node, context, free);
    known &&= parts !== undefined;
    const taken = (parts ?? []).flatMap(({ name, lane }) => (lane ? [name, lane.entry] : name));
    const repeated = taken.find((name) => names.has(name));
    if (repeated) node.at('name').refuse(`another wave is already named ${quote(repeated)}; rename one`);
    for (const name of taken) names.add(name);
    return parts ?? [];
  });
  if (known && free.size > 0) {
    const fix = 'add a wave that does, make the last `size` a list so that it repeats, or name them under `exclude`';
    list.refuse(`no wave takes ${idsOf([...free])}; ${fix}`);
  }
  return waves;
}

/** Takes the entry's cells out of `free`. Undefined when a mistake leaves it unknown which they are. */
function readWave(
  node: ConfigNode,
  { root, rules, fleet, targets, checks }: Context,
  free: Set<Cell>,
): ShapedWave[] | undefined {
  const own = parseValidKeys(node, waveKeys);
  const { name = node.path, size } = own;
  for (const hook of ['before', 'verify']) checkTemplates(node.at(hook), withoutCell(`\`${hook}\``));
  if (node.keys().length === 0 || isAnyInvalid(node, own, 'cells')) return undefined;

  const matched = fleet.matches(own.cells, node.at('cells'));
  const available = matched.filter((cell) => free.has(cell));
  if (matched.length > 0 && available.length === 0) {
    const why = `${idsOf(matched)} went to an earlier wave or \`exclude\``;
    node.at('cells').refuse(`has no cell left: ${why}; remove this wave, or narrow those`);
  }

  const settings = settingsOf(own, rules);
  const shareOf = sharesIn(fleet.cells);
  const cut = { name, size, ...settings };
  const lanes = own.lanes === undefined ? undefined : readLanes(node.at('lanes'), own.lanes, available);
  const parts = lanes ? cutLanes(cut, lanes, shareOf) : cutWaves(cut, available, shareOf);
  const cells = parts.flatMap((part) => part.cells);
  const entry = { name, cells, settings, at: (key: string) => (node.at(key).given ? node : root).at(key) };
  checkBlastRadius(entry, shareOf);
  checkZones(entry);
  if (checks && !isAnyInvalid(node, own, 'bake'))
    checkBake(entry, checks, node.at('bake').given ? node.at('bake') : node);
  if ((own.bake?.time ?? rules.bake?.time) === undefined && settings.bake.requests === 0) {
    node.warn(`wave ${quote(name)} has no bake time, so the next starts at once; set \`bake\`, to 0s if that is meant`);
  }

  const steps = own.steps?.map(({ traffic, bake, approval }, index) => {
    const step = { traffic, approval: approvalOf(approval), bake: bakeOf({ ...rules.bake, ...own.bake, ...bake }) };
    if (checks && bake)
      checkBake(
        { ...entry, settings: { ...settings, bake: step.bake } },
        checks,
        node.at('steps').at(index).at('bake'),
      );
    return step;
  });
  const stepping =
    steps && checks && readSteps(node.at('steps'), steps, { ...settings, name, cells }, { targets, checks });

  if (isAnyInvalid(node, own, 'size', 'lanes')) return undefined;
  for (const cell of cells) free.delete(cell);
  const { approval, ...shared } = { ...settings, ...stepping };
  return parts.map(({ lane, ...part }, index) => ({
    name: part.name,
    lane: lane === undefined ? undefined : { name: lane, entry: name, maxShare: settings.maxShare },
    cells: part.cells.map(({ id }) => id),
    share: part.share,
    countsRequests: part.cells.every((cell) => isCounted(cell, checks ?? [])) || undefined,
    ...shared,
    approval: lane !== undefined && lane === parts[index - 1]?.lane ? undefined : approval,
    before: own.before && index === 0 ? [{ ...own.before, entry: name }] : undefined,
  }));
}

function settingsOf(own: Partial<WaveEntry>, rules: Rules): Omit<ShapedWave, 'name' | 'cells' | 'share'> {
  const { approval, blackouts } = own;
  return {
    parallel: own.parallel ?? 1,
    approval: approvalOf(approval),
    windows: own.windows ?? rules.windows ?? [],
    // A wave's own days add to the pipeline's, so that naming one more never lifts the rest.
    blackouts: blackouts?.length === 0 ? [] : [...(rules.blackouts ?? []), ...(blackouts ?? [])],
    verify: own.verify,
    bake: bakeOf({ ...rules.bake, ...own.bake }),
    onFailure: own.onFailure ?? rules.onFailure ?? 'rollback',
    spread: (own.spread ?? rules.spread) === 'region' ? 'region' : undefined,
    maxShare: own.maxShare ?? rules.maxShare,
  };
}

function approvalOf(approval: WaveEntry['approval']): ShapedWave['approval'] {
  if (typeof approval !== 'object') return approval ? {} : undefined;
  const { expires: expiresMs, by, count } = approval;
  const self = approval.self === true || undefined;
  return (by ?? count ?? self) ? { expiresMs, rules: [{ by, count, self }] } : { expiresMs };
}

function bakeOf({ time, requests, interval, blindLimit, warmUp, targetInterval }: NonNullable<Rules['bake']>): Bake {
  return {
    timeMs: time ?? 0,
    requests: requests ?? 0,
    intervalMs: interval ?? DEFAULT_INTERVAL_MS,
    blindLimitMs: blindLimit ?? DEFAULT_BLIND_LIMIT_MS,
    warmUpMs: warmUp,
    targetIntervalMs: targetInterval,
  };
}
