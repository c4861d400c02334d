import { own } from '../../common/objects.js';
import { listOf, shellWord } from '../../common/text.js';
import { wholeFreezeIn } from '../../freezes/cover.js';
import { lateApproval } from '../../protocol/commands.js';
import type { Command } from '../../protocol/status.js';
import { blockedReasonOf } from '../gates/blockers.js';
import { haltOf, hasStarted, isHeld, type Rollout, stopOf } from '../state.js';
import { activeWaves, blockerOf, stepNameOf } from '../wave-state.js';
import { approvalNameOf, describeStep } from '../waves.js';
import { parseCommand, type ParsedCommand } from './input.js';
import { subjectOf, wavesMeantBy, wavesOpenTo } from './subject.js';

// When a command cannot apply, and what its sender is told.

/** The commands that would be accepted now with no input but a wave's name, the likeliest first. */
export function openCommands(rollout: Rollout): Command[] {
  const likeliestFirst: readonly Command[] = isHeld(rollout)
    ? ['resume', 'abort', 'approve', 'skip-bake']
    : ['approve', 'pause', 'resume', 'skip-bake', 'abort'];
  return likeliestFirst.filter((command) => {
    const parsed = parseCommand(command);
    return whyRefused(rollout, { ...parsed, wave: subjectOf(rollout, parsed)?.plan.name }) === undefined;
  });
}

export function whyRefused(rollout: Rollout, parsed: ParsedCommand): string | undefined {
  return parsed.problem ?? whyTooLate(rollout, parsed) ?? whyNotApplicable(rollout, parsed);
}

function whyTooLate(rollout: Rollout, { command }: ParsedCommand): string | undefined {
  const { id, phase, goal } = rollout;
  const stop = stopOf(rollout);
  if (command === 'approve' && stop?.is === 'superseded' && stop.successor !== undefined)
    return lateApproval(id, stop.successor);
  if (phase.is === 'ended') return `it has already ended: ${phase.state}`;
  if (stop) return stop.restore ? 'it is rolling back, which nothing may delay' : 'it is already stopping';
  if (goal.is === 'return' && phase.is !== 'preparing')
    return 'it has stopped the other rollouts, and is about to roll back, which nothing may delay';
  return undefined;
}

function whyNotApplicable(rollout: Rollout, parsed: ParsedCommand): string | undefined {
  const { command, actor } = parsed;
  switch (command) {
    case 'abort':
      return undefined;
    case 'pause':
      if (haltOf(rollout)) return 'it is halted, and deploys nothing until it is resumed';
      return isHeld(rollout) ? 'it is already paused' : undefined;
    case 'resume':
      return isHeld(rollout) ? undefined : 'it is neither paused nor halted';
    case 'approve':
    case 'skip-bake':
      return whyNoSuchWait(rollout, parsed);
    case 'skip-cell':
    case 'override':
      if (!actor.reason) return `${command} needs a reason; give one with --reason, or as "reason" in its input`;
      return command === 'override' ? whyNoOverride(rollout, parsed) : whyNotSkipped(rollout, parsed.cell);
  }
}

function whyNoSuchWait(rollout: Rollout, parsed: ParsedCommand): string | undefined {
  const isApproval = parsed.command === 'approve';
  const doing = isApproval ? 'waiting for approval' : 'baking';
  const open = wavesOpenTo(rollout, parsed);
  if (open.length === 0) {
    const steps = activeWaves(rollout).map((wave) => `${stepNameOf(wave)}: ${describeStep(wave)}`);
    return `no wave is ${doing}${hasStarted(rollout) && steps.length > 0 ? ` (${steps.join('; ')})` : ''}`;
  }
  if (subjectOf(rollout, parsed)) return whyAmbiguous(rollout, parsed, doing);
  const names = [...new Set(open.map((wave) => (isApproval ? approvalNameOf(wave) : wave.plan.name)))];
  return `${listOf(names)} ${names.length > 1 ? 'are' : 'is'} ${doing}, not ${parsed.wave ?? ''}`;
}

function whyNoOverride(rollout: Rollout, parsed: ParsedCommand): string | undefined {
  const { id, freezes, request } = rollout;
  const { gates, wave: named } = parsed;
  const wave = subjectOf(rollout, parsed);
  if (gates.length === 0) return 'override needs --window or --entry, or "window": true or "entry": true in its input';
  if (named !== undefined && !wave) return `${named} is not the wave in progress`;
  if (gates.every((gate) => wave?.run.overrides?.[gate])) return undefined;
  const [blocker] = (wave ? [wave] : activeWaves(rollout)).flatMap(({ run }) => blockerOf(run) ?? []);
  const blocked = blocker?.reason ?? blockedReasonOf(rollout);
  const subject = wave?.plan.lane ? `${wave.plan.name} is not` : 'no wave is';
  if (blocked === undefined) return `${subject} blocked; see \`bakewave status ${shellWord(id)}\``;
  if (wholeFreezeIn(freezes))
    return `a freeze holds it; \`bakewave unfreeze ${shellWord(request.pipeline)}\` lifts that`;
  const isOpen = wavesOpenTo(rollout, parsed).some(({ index }) => index === wave?.index);
  return isOpen ? whyAmbiguous(rollout, parsed, 'blocked') : `that is not what blocks it: ${blocked}`;
}

function whyAmbiguous(rollout: Rollout, parsed: ParsedCommand, doing: string): string | undefined {
  const meant = wavesMeantBy(rollout, parsed);
  const asking = meant.filter(({ run }) => run.step.is === 'awaiting-approval');
  const choices = parsed.command === 'approve' ? new Set(asking.map(approvalNameOf)).size : meant.length;
  if (choices < 2) return undefined;
  const names = meant.map(({ plan }) => plan.name);
  return `${listOf(names, 20)} are ${doing}; name one with --wave, or as "wave" in its input`;
}

function whyNotSkipped(rollout: Rollout, id: string | undefined): string | undefined {
  const { cells, goal, phase } = rollout;
  const abort = `\`bakewave abort ${shellWord(rollout.id)}\``;
  if (goal.is !== 'ship') return 'a rollback tries every cell, and names any that it cannot restore';
  if (id === undefined) return 'skip-cell needs a cell, such as {"cell": "prod-use1-a", "reason": "maintenance"}';
  if (phase.is === 'preparing') return 'it has not read its pipeline yet; try again in a moment';
  const cell = own(cells, id);
  if (!cell) return `${id} is not one of its cells, which are ${listOf(Object.keys(cells), 10)}`;
  if (cell.is === 'touched') return `${id} has been touched, and so stays in the rollout; ${abort} restores it`;
  const isLast = Object.entries(cells).every(([other, { is }]) => other === id || is === 'skipped');
  return isLast ? `${id} is the only cell that is left; ${abort} withdraws the rollout` : undefined;
}
