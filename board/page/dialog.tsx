import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../../core/common/errors.js';
import { Note } from '../../views/html/parts.js';
import type { Action, DryRun } from '../actions.js';
import { Moves } from './moves.js';

/** It is made when its button is pressed, so that it goes on meaning what was shown then. */
export interface Question {
  title: string;
  confirm: string;
  choices: Choice[];
}

export interface Choice {
  /** Needed where there are several. */
  label?: string;
  effect: string;
  dryRun?: DryRun;
  action: (reason: string) => Action;
}

interface Props {
  question: Question;
  carryOut: (action: Action) => Promise<void>;
  onClose: () => void;
}

/** Says what an action will do, and asks why. */
export function Dialog({ question: { title, confirm, choices }, carryOut, onClose }: Props): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [chosen, setChosen] = useState(0);
  const [reason, setReason] = useState('');
  const [isBusy, setBusy] = useState(false);
  const [refusal, setRefusal] = useState<string>();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const choice = choices[chosen];

  const submit = (event: Event): void => {
    event.preventDefault();
    if (isBusy || !choice) return;
    setBusy(true);
    carryOut(choice.action(reason))
      .then(() => dialog.current?.close())
      .catch((error: unknown) => setRefusal(messageOf(error)))
      .finally(() => setBusy(false));
  };
  return (
    <dialog ref={dialog} aria-labelledby="question" aria-describedby="effect" onClose={onClose}>
      <form onSubmit={submit}>
        <h2 id="question">{title}</h2>
        {choices.length > 1 && (
          <label>
            What to do
            <select value={chosen} onChange={({ currentTarget }) => setChosen(currentTarget.selectedIndex)}>
              {choices.map(({ label }, index) => (
                <option value={index}>{label}</option>
              ))}
            </select>
          </label>
        )}
        <p id="effect">{choice?.effect}</p>
        {choice?.dryRun && <Moves key={chosen} request={choice.dryRun} />}
        <label>
          Reason, for the audit trail
          <input
            required
            autofocus
            pattern=".*\S.*"
            maxlength={500}
            onInput={({ currentTarget }) => setReason(currentTarget.value)}
          />
        </label>
        <div role="alert">{refusal && <Note tone="bad" label="Not done." text={refusal} />}</div>
        <div class="buttons">
          <button type="button" onClick={() => dialog.current?.close()}>
            Cancel
          </button>
          <button class="primary" aria-disabled={isBusy}>
            {confirm}
          </button>
        </div>
      </form>
    </dialog>
  );
}
