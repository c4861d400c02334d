import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import { type Action, whyForbidden } from '../../../core/access/rules.js';
import type { User } from '../../data/types.js';

// A page applies the server's rule only to explain its buttons. The server and the worker decide.

/** Undefined on a board without sign-in. */
export const UserContext = createContext<User | undefined>(undefined);

/** What a button needs. An approval needs more than a role, so it also names its rollout and its wave. */
export type Right = Action & { rollout?: string; wave?: string };

export function useUser(): User | undefined {
  return useContext(UserContext);
}

export function whyNotAllowed(user: User | undefined, right: Right): string | undefined {
  if (!user) return undefined;
  const approval = user.approvals.find(({ rollout, wave }) => rollout === right.rollout && wave === right.wave);
  return approval?.whyNot ?? whyForbidden({ issuers: [], people: [], grants: user.grants }, user.person, right);
}

/** The ids of the rollouts that wait for an approval which this user can give. */
export function awaitingUser(user: User | undefined): string[] {
  return [...new Set(user?.approvals.flatMap(({ rollout, whyNot }) => (whyNot === undefined ? rollout : [])))];
}

/** Why the user can give none of the approvals that this rollout waits for. */
export function whyNotAwaited(user: User | undefined, id: string): string | undefined {
  return awaitingUser(user).includes(id) ? undefined : user?.approvals.find(({ rollout }) => rollout === id)?.whyNot;
}
