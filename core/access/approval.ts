import { listOf, plural } from '../common/text.js';
import type { Approval, ApprovalRule, Wave } from '../plan/types.js';
import type { Access } from './file.js';
import { isSameName, type Person } from './person.js';
import { whyForbidden } from './rules.js';
import { type Verified, verifiedAs } from './sender.js';

export type Approver = Pick<Verified, 'name' | 'groups'>;

/** Approvals that are still missing. */
export interface Need {
  count: number;
  /** The groups whose members may give them. Absent means any operator. */
  by?: string[];
  /** Whoever started the release may give one. */
  self?: true;
}

/** Where an approval stands while its wave waits. */
export interface ApprovalStatus {
  approvedBy: string[];
  needs: Need[];
  /** Who started the release. With `--access` they cannot approve it, unless a need has `self`. */
  deployers: string[];
}

/** A person counts towards every rule that they fit. The wave may deploy when nothing is left. */
export function needsOf(approval: Approval | undefined, given: Approver[], deployers: string[]): Need[] {
  return (approval?.rules ?? [{}]).flatMap(({ count = 1, ...rule }) => {
    const missing = count - given.filter(({ name, groups }) => fits(rule, { names: [name], groups }, deployers)).length;
    return missing > 0 ? { ...rule, count: missing } : [];
  });
}

/** Why this person's approval would not count. */
export function whyNotCounted({ approvedBy, needs, deployers }: ApprovalStatus, person: Verified): string | undefined {
  const { name } = person;
  const needed = `it needs ${describeNeeds(needs)}`;
  if (isAmong(person.names, approvedBy)) return `${name} has approved it already; ${needed}, from someone else`;
  if (needs.some((need) => fits(need, person, deployers))) return undefined;
  if (isAmong(person.names, deployers) && !needs.some(({ self }) => self))
    return `${name} started this release, and so cannot approve it; ${needed}, from someone else`;
  return `${name} is not in a group that may approve it; ${needed}`;
}

/** For a page that says beforehand whether a person's approval of a waiting wave would be accepted. */
export function whyMayNotApprove(
  access: Access,
  person: Person,
  pipeline: string,
  approval: ApprovalStatus | undefined,
): string | undefined {
  const forbidden = whyForbidden(access, person, { operation: 'approve', pipelines: [pipeline] });
  return forbidden ?? (approval && whyNotCounted(approval, verifiedAs(access, person)));
}

/** `2 approvals by payments or sre` */
export function describeNeeds(needs: Omit<ApprovalRule, 'self'>[]): string {
  const describe = ({ count = 1, by }: ApprovalRule): string =>
    `${plural(count, 'approval')}${by ? ` by ${by.join(' or ')}` : ''}`;
  return [...new Set(needs.map(describe))].join(', and ');
}

/** Groups and counts mean nothing unless names are verified. */
export function needsAccess(approval: Approval | undefined): boolean {
  return approval?.rules?.some(({ by, count }) => by !== undefined || count !== undefined) ?? false;
}

/** The error of a pipeline that is used without `--access`, if it needs that. */
export function whyNeedsAccess(waves: Wave[]): string | undefined {
  const strict = waves.filter((wave) => [wave, ...(wave.steps ?? [])].some(({ approval }) => needsAccess(approval)));
  if (strict.length === 0) return undefined;
  const names = listOf(strict.map(({ name }) => name));
  return `the approval of ${names} has \`by\` or \`count\`, which need --access, because anyone can claim any name without it`;
}

function fits({ by, self }: ApprovalRule, person: Pick<Verified, 'names' | 'groups'>, deployers: string[]): boolean {
  const isInGroup = by?.some((group) => person.groups.includes(group)) ?? true;
  return isInGroup && (self === true || !isAmong(person.names, deployers));
}

function isAmong(names: string[], others: string[]): boolean {
  return names.some((name) => others.some((other) => isSameName(name, other)));
}
