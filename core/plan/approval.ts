import type { Approval, ApprovalRule, Pipeline } from './types.js';

/** One approval that stands for several, with every rule of each and the first one's expiry. */
export function allOf(approvals: (Approval | undefined)[]): Approval | undefined {
  const given = approvals.filter((approval) => approval !== undefined);
  if (given.every(({ rules }) => !rules)) return given[0];
  const rules = given.flatMap((approval): ApprovalRule[] => approval.rules ?? [{}]);
  return { ...given[0], rules: [...new Map(rules.map((rule) => [JSON.stringify(rule), rule])).values()] };
}

/** With `--access`, a hotfix is spared the approval that `afterRollback` asks for only if the file waives its approvals. */
export function bypassesApprovalAfterFailure(pipeline: Pipeline | undefined, request: { hotfix?: boolean }): boolean {
  return request.hotfix === true && (!pipeline?.guarded || pipeline.hotfix?.approval === false);
}
