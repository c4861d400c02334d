import { attribute, type Sender } from '../access/sender.js';
import { groupBy } from '../common/objects.js';
import { clip, listOf } from '../common/text.js';
import type { PageRef } from '../protocol/record.js';
import type { RolloutRequest } from '../protocol/rollout.js';
import type { AuditEntry, RolloutEvent, Script } from '../protocol/status.js';

const EVENTS_KEPT = 300;
const AUDIT_KEPT = 200;
const WARNINGS_KEPT = 30;
const GATES_NAMED = 8;

/** What a rollout writes down for people to read. No decision depends on it. */
export interface Log {
  events: RolloutEvent[];
  audit: AuditEntry[];
  /** The entries that `audit` has no room for. They wait here until they fill one of the record's `pages`. */
  overflow: AuditEntry[];
  pages: PageRef[];
  approvals: Actor[];
  warnings: string[];
  bypasses: Bypass[];
  scripts: ScriptRun[];
  /** The cells whose errors are kept with their commands' output. */
  fullErrors: string[];
}

/** Who asked for something, and why. `by` is null when Temporal was not told. */
export interface Actor {
  by: string | null;
  /** Set only with `--access`. Unless it is true, `by` is the sender's own claim. */
  verified?: boolean;
  reason: string | null;
}

interface Bypass extends Actor {
  gate: string;
}

/** One version of a script, and the wave that ran it. With no wave, a rollback ran it. */
export interface ScriptRun extends Script {
  wave?: string;
}

type Logged = { log: Log };

export function newLog(request: RolloutRequest, actor: Actor, now: number): Log {
  const { kind = 'release', hotfix, onFailure, force, ignoreEntry } = request;
  const actions: AuditEntry['action'][] = [kind === 'release' ? 'deploy' : kind];
  if (hotfix) actions.push('hotfix');
  if (onFailure === 'halt') actions.push('on-failure-halt');
  if (force) actions.push('force');
  if (ignoreEntry) actions.push('ignore-entry');
  const audit = actions.map((action) => ({ at: new Date(now).toISOString(), ...actor, action }));
  return {
    events: [],
    audit,
    overflow: [],
    pages: [],
    approvals: [],
    warnings: [],
    bypasses: [],
    scripts: [],
    fullErrors: [],
  };
}

export function logEvent({ log: { events } }: Logged, message: string, now: number): void {
  events.push({ seq: (events.at(-1)?.seq ?? 0) + 1, at: new Date(now).toISOString(), message: clip(message, 1000) });
  if (events.length > EVENTS_KEPT) events.shift();
}

/** When the audit trail is full, a refused command leaves it before any real action does. */
export function audit({ log: { audit: trail, overflow } }: Logged, entry: AuditEntry): void {
  trail.push(entry);
  if (trail.length <= AUDIT_KEPT) return;
  const refused = trail.findIndex((other) => other.refused !== undefined);
  overflow.push(...trail.splice(refused >= 0 ? refused : AUDIT_KEPT / 2, 1));
}

/** Every audit entry that is not in a page, oldest first. */
export function unpagedAudit(log: Log): AuditEntry[] {
  return [...log.audit, ...log.overflow].sort((a, b) => Date.parse(a.at) - Date.parse(b.at));
}

export function approversOf({ log }: Logged): (string | null)[] {
  return [...new Set(log.approvals.map(({ by }) => by))];
}

export function warn({ log }: Logged, warnings: string[]): void {
  log.warnings = [...new Set([...log.warnings, ...warnings])].slice(0, WARNINGS_KEPT);
}

/** Fills in the sender of a request wherever the request was written down. Temporal reveals the sender only later. */
export function signRecords(records: Actor[], { by, reason }: Actor): void {
  for (const record of records) {
    if (!record.verified) record.by = by;
    record.reason = reason ?? record.reason;
  }
}

/** Replaces the claimed sender with the verified one, in each record of the request. */
export function attributeRecords(records: Actor[], sender: Sender): void {
  for (const record of records) Object.assign(record, attribute({ by: record.by }, sender));
}

/** Records a gate that the request itself bypasses, such as a freeze for a hotfix, under the name of whoever asked. */
export function bypassGate(rollout: Logged & { startedBy: Actor }, gate: string, now: number): void {
  const { log, startedBy } = rollout;
  if (log.bypasses.some((earlier) => earlier.gate === gate)) return;
  noteBypass(rollout, gate, startedBy);
  audit(rollout, { at: new Date(now).toISOString(), action: 'pass', gate, ...startedBy });
  logEvent(rollout, `bypassing ${gate}`, now);
}

export function noteBypass({ log }: Logged, gate: string, actor: Actor): Actor {
  const bypass = { gate, ...actor };
  log.bypasses.push(bypass);
  return bypass;
}

/** One sentence for each person and reason. */
export function describeBypasses({ log }: Logged): string[] {
  const groups = groupBy(log.bypasses, ({ by, reason }) => `${by ? ` by ${by}` : ''}${reason ? ` (${reason})` : ''}`);
  return [...groups].map(([signature, bypasses]) => {
    const gates = bypasses.map(({ gate }) => gate);
    return `bypassed${signature}: ${listOf(gates, GATES_NAMED)}`;
  });
}
