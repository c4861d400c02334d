import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { User } from '../data/types.js';
import { linkWith, ROOT } from './address.js';
import { post } from './api.js';
import { YOUR_APPROVAL } from './attention.js';
import { awaitingUser } from './controls/rights.js';

/** Who is signed in, and how many releases wait for them. */
export function Account({ user }: { user: User }): VNode {
  const [hasFailed, setFailed] = useState(false);
  const { length: waiting } = awaitingUser(user);
  const signOut = (): void =>
    void post('auth/logout', {}).then(
      () => location.assign(`${ROOT}auth/signed-out`),
      () => setFailed(true),
    );
  return (
    <span class="account">
      {waiting > 0 && (
        <a class="badge waiting" href={linkWith('/', { q: YOUR_APPROVAL })}>
          {waiting} {YOUR_APPROVAL}
        </a>
      )}
      <span class="who">
        <span class="quiet">Signed in as</span> {user.person.name}
      </span>
      <button onClick={signOut}>{hasFailed ? 'Still signed in. Try again' : 'Sign out'}</button>
    </span>
  );
}

export function SignedOut(): VNode {
  return (
    <section class="empty">
      <h1>Signed out</h1>
      <p>Your sign-in has ended.</p>
      <a href={linkWith('/auth/login', { to: location.href })}>Sign in again</a>
    </section>
  );
}
