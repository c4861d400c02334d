import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import { type Action, whyForbidden } from '../../core/access/rules.js';
import type { User } from '../data/types.js';

// A page applies the server's rule only to explain its buttons. The server and the worker decide.

/** Undefined on a board without sign-in. */
export const UserContext = createContext<User | undefined>(undefined);

/** What a button needs: a role, or the right to approve one rollout. */
export type Right = Action | { approve: string };

export function useUser(): User | undefined {
  return useContext(UserContext);
}

export function whyNotAllowed(user: User | undefined, right: Right): string | undefined {
  if (!user) return undefined;
  if ('approve' in right) return user.approvals.find(({ rollout }) => rollout === right.approve)?.whyNot;
  return whyForbidden({ issuers: [], people: [], grants: user.grants }, user.person, right);
}

/** The ids of the rollouts that wait for an approval which this user can give. */
export function awaitingUser(user: User | undefined): string[] {
  return user?.approvals.flatMap(({ rollout, whyNot }) => (whyNot === undefined ? rollout : [])) ?? [];
}
