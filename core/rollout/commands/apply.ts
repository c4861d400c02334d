import type { Sender } from '../../access/sender.js';
import { listOf, shellWord } from '../../common/text.js';
import type { CommandReply } from '../../protocol/commands.js';
import { labelOf } from '../../protocol/overlap.js';
import type { Command } from '../../protocol/status.js';
import { countApproval, describeProgress, whyNotApproved } from '../gates/approvals.js';
import { type Actor, audit, logEvent, noteBypass } from '../log.js';
import { hasSkippedApprovalAfterFailure, noteWait, waitOf } from '../queue/waiting.js';
import { oneWayLeftOnCells } from '../rollback-target.js';
import { isSplit } from '../split.js';
import { failureOf, isHeld, type Rollout, stopOf } from '../state.js';
import { liftHold, pause, stop } from '../stop.js';
import { activeWaves, isInvolvedInFailure, stepNameOf, type WaveAt } from '../wave-state.js';
import { advance, approvalNameOf, gatesLostWithout, passApproval, retryWaves, skipCells } from '../waves.js';
import { parseCommand, type ParsedCommand } from './input.js';
import { whyRefused } from './refusals.js';
import { auditedWave, subjectOf } from './subject.js';

/**
 * Carries out an operator's command, or says why it cannot apply, which may be that it is `late`. Either way the
 * command goes in the audit trail. `records` are the entries that name its sender.
 */
export function applyCommand(
  rollout: Rollout,
  command: Command,
  input: unknown,
  now: number,
  late?: string,
  sender?: Sender,
): CommandReply & { records: Actor[] } {
  const parsed = parseCommand(command, input, sender);
  const { actor, cell } = parsed;
  const refused =
    whyRefused(rollout, parsed) ??
    late ??
    (command === 'approve' ? whyNotApproved(rollout, waveFor(rollout, parsed), parsed.person) : undefined);
  const wave = parsed.wave ?? auditedWave(rollout, parsed);
  const gate = refused === undefined ? gateBypassedBy(rollout, parsed) : undefined;
  const entry = { at: new Date(now).toISOString(), action: command, ...actor, wave, cell, gate, refused };
  audit(rollout, entry);
  if (refused !== undefined) {
    logEvent(rollout, `${command} was refused: ${refused}`, now);
    return { accepted: false, message: refused, records: [entry] };
  }
  const gates = gate === undefined ? [] : [gate, ...(command === 'skip-cell' ? gatesLostWithout(rollout, cell) : [])];
  const records = [entry, ...gates.map((each) => noteBypass(rollout, each, actor))];
  if (command === 'approve') rollout.log.approvals.push(entry);
  const message = carryOut(rollout, parsed, now);
  noteWait(rollout, now);
  return { accepted: true, message, records };
}

/** Temporal's Terminate counts as `abort`. A rollout that `abort` cannot stop, such as one that is rolling back, goes on. */
export function applyTermination(rollout: Rollout, actor: Actor, now: number): void {
  const [parsed, outcome] = [parseCommand('abort', actor), 'terminated in Temporal'];
  const wave = auditedWave(rollout, parsed);
  audit(rollout, { at: new Date(now).toISOString(), action: 'terminate', ...parsed.actor, wave });
  logEvent(rollout, signed(outcome, parsed), now);
  if (whyRefused(rollout, parsed) === undefined) abort(rollout, parsed, now, outcome);
}

/** The gate that an accepted command bypasses, unless an earlier command did. */
function gateBypassedBy(rollout: Rollout, parsed: ParsedCommand): string | undefined {
  const { command, cell = '', gates } = parsed;
  const wave = subjectOf(rollout, parsed);
  const name = wave ? stepNameOf(wave) : '';
  if (command === 'skip-bake')
    return `the ${wave && isInvolvedInFailure(rollout, wave) ? 'failed ' : ''}bake of ${name}`;
  if (command === 'skip-cell') return rollout.skipped?.includes(cell) ? undefined : `the cell ${cell}`;
  const fresh = command === 'override' ? gates.filter((gate) => !wave?.run.overrides?.[gate]) : [];
  const names = fresh.map((gate) => (gate === 'window' ? 'deploy window' : 'entry checks'));
  return fresh.length > 0 ? `the ${names.join(' and ')} of ${name}` : undefined;
}

/** Gives the reply to the sender. */
function carryOut(rollout: Rollout, parsed: ParsedCommand, now: number): string {
  switch (parsed.command) {
    case 'pause':
      pause(rollout, signed('paused', parsed), now);
      return 'paused; deploys in flight will finish, and updated cells stay watched';
    case 'resume':
      return resume(rollout, parsed, now);
    case 'abort':
      return abort(rollout, parsed, now);
    case 'skip-cell':
      return skipCell(rollout, parsed, now);
    case 'approve':
      return approve(rollout, waveFor(rollout, parsed), parsed, now);
    case 'skip-bake':
      return skipBake(rollout, waveFor(rollout, parsed), parsed, now);
    case 'override':
      return override(rollout, waveFor(rollout, parsed), parsed, now);
  }
}

/** After a failure, what failed is tried again, and the bake that it spoiled starts over. */
function resume(rollout: Rollout, parsed: ParsedCommand, now: number): string {
  const failure = failureOf(rollout);
  const spoiled = activeWaves(rollout).filter((wave) => isInvolvedInFailure(rollout, wave));
  logEvent(rollout, signed('resumed', parsed), now);
  liftHold(rollout, now);
  if (!failure) return 'resumed';
  const redeployed = retryWaves(rollout, spoiled)?.plan.name;
  if (redeployed !== undefined)
    return `resumed; ${rollout.artifact} is deployed again where it was changed, from ${redeployed} on`;
  const bakes = spoiled.flatMap(({ plan, run }) => (run.step.is === 'baking' ? plan.name : []));
  return bakes.length > 0 ? `resumed; the bake of ${listOf(bakes)} starts over` : 'resumed';
}

function abort(rollout: Rollout, parsed: ParsedCommand, now: number, outcome = 'aborted'): string {
  const oneWay = parsed.rollback ? oneWayLeftOnCells(rollout) : undefined;
  const force = `\`bakewave rollback ${shellWord(rollout.request.pipeline)} --force --reason WHY\` does it regardless`;
  const why = oneWay ? `; a rollback would go back past ${labelOf(oneWay)}, which cannot be undone; ${force}` : '';
  const reason = signed(outcome, parsed) + why;
  stop(rollout, { is: 'aborted', reason, restore: parsed.rollback && !oneWay, condemn: true }, now);
  const hasSplit = Object.values(rollout.cells).some(isSplit);
  return stopOf(rollout)?.restore
    ? 'aborting, and rolling back'
    : `aborting, with every ${hasSplit ? 'split cell sent back to its old build, and every other ' : ''}cell left as it is${why}`;
}

function skipCell(rollout: Rollout, parsed: ParsedCommand, now: number): string {
  const { cell = '' } = parsed;
  logEvent(rollout, signed(`${cell}: skipped`, parsed), now);
  skipCells(rollout, [cell], now);
  const later = hasSkippedApprovalAfterFailure(rollout)
    ? `unless ${rollout.artifact} is approved, only a new release updates it`
    : `\`bakewave catch-up ${shellWord(rollout.request.pipeline)}\` updates it later`;
  return `${cell}: skipped; ${isHeld(rollout) ? 'the rollout still waits for resume, and ' : ''}${later}`;
}

/** One approval serves both for the wave's own gate, and for the gate that another release's failure has raised. */
function approve(rollout: Rollout, wave: WaveAt, parsed: ParsedCommand, now: number): string {
  const { overlap } = rollout;
  const outcome = `${approvalNameOf(wave)}: approved`;
  logEvent(rollout, signed(outcome, parsed), now);
  if (!countApproval(rollout, wave, parsed.person))
    return `${approvalNameOf(wave)}: your approval is counted${describeProgress(rollout, wave)}`;
  if (overlap && waitOf(rollout)?.state === 'awaiting-approval')
    overlap.fixesFailure = overlap.instructions.approval?.failure;
  passApproval(rollout, wave, now);
  return withHold(rollout, outcome);
}

function skipBake(rollout: Rollout, wave: WaveAt, parsed: ParsedCommand, now: number): string {
  const [outcome, failure] = [`${stepNameOf(wave)}: bake skipped`, failureOf(rollout)];
  logEvent(rollout, signed(outcome, parsed), now);
  wave.run.bake.skipped = true;
  if (failure && isInvolvedInFailure(rollout, wave)) failure.accepted = true;
  advance(rollout, wave, now);
  return withHold(rollout, outcome);
}

function override(rollout: Rollout, { plan, run }: WaveAt, parsed: ParsedCommand, now: number): string {
  const outcome = `${plan.name}: let go, this once`;
  run.overrides = { ...run.overrides };
  for (const gate of parsed.gates) run.overrides[gate] = true;
  logEvent(rollout, signed(outcome, parsed), now);
  return outcome;
}

function waveFor(rollout: Rollout, parsed: ParsedCommand): WaveAt {
  const wave = subjectOf(rollout, parsed);
  if (!wave) throw new Error('a command for a wave was accepted, but no wave is open to it');
  return wave;
}

function signed(outcome: string, { actor: { by, reason } }: ParsedCommand): string {
  return `${outcome}${by ? ` by ${by}` : ''}${reason ? `: ${reason}` : ''}`;
}

function withHold(rollout: Rollout, outcome: string): string {
  return isHeld(rollout) ? `${outcome}; the rollout still waits for resume` : outcome;
}
