import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { RolloutRequest } from '../../../core/protocol/rollout.js';
import { Note } from '../../../views/html/parts.js';
import type { Action } from '../../data/types.js';
import { carryOut, type Result } from '../api.js';
import { Moves } from './moves.js';

/** Created when the button is pressed, so that it keeps referring to what the page showed at that moment. */
export interface Question {
  title: string;
  confirm: string;
  choices: Choice[];
  /** Why the user may want none of the choices. With a warning, no choice is preselected. */
  warning?: string;
  /** Settings that most people leave alone, folded under a summary. */
  optional?: { summary: string; fields: Field[] };
}

export interface Field {
  name: string;
  label: string;
  type?: 'datetime-local';
}

/** By name: each optional field that was filled in. */
export type Answers = Partial<Record<string, string>>;

export interface Choice {
  /** Required if there are several choices. */
  label?: string;
  effect: string;
  /** Overrides the question's `confirm`. */
  confirm?: string;
  dryRun?: RolloutRequest;
  action: (reason: string, answers: Answers) => Action;
}

interface Props {
  question: Question;
  /** Shows a result on the page, outside the dialog. */
  show: (result: Result) => void;
  onClose: () => void;
}

/** Says what an action will do, and asks why. */
export function Dialog({ question: { title, confirm, choices, warning, optional }, show, onClose }: Props): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [chosen, setChosen] = useState(warning === undefined ? 0 : -1);
  const [reason, setReason] = useState('');
  const [answers, setAnswers] = useState<Answers>({});
  const [isBusy, setBusy] = useState(false);
  const [failure, setFailure] = useState<Result>();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const choice = choices[chosen];

  const submit = (event: Event): void => {
    event.preventDefault();
    if (isBusy || !choice) return;
    setBusy(true);
    void carryOut(choice.action(reason, answers)).then((result) => {
      setBusy(false);
      if (result.tone !== 'good' && dialog.current?.open) return setFailure(result);
      dialog.current?.close();
      show(result);
    });
  };
  return (
    <dialog ref={dialog} aria-labelledby="question" aria-describedby="effect" onClose={onClose}>
      <form onSubmit={submit}>
        <h2 id="question">{title}</h2>
        {warning && <Note tone="waiting" label="Check first:" text={warning} />}
        {(choices.length > 1 || warning) && (
          <label>
            What to do
            <select
              required
              value={choice ? chosen : ''}
              onChange={({ currentTarget }) => setChosen(Number(currentTarget.value))}
            >
              {warning && (
                <option value="" disabled>
                  Choose…
                </option>
              )}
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
        {optional && (
          <details>
            <summary>{optional.summary}</summary>
            {optional.fields.map(({ name, label, type }) => (
              <label key={name}>
                {label}
                <input
                  {...(type ? { type } : { type: 'text' as const })}
                  onInput={({ currentTarget: { value } }) =>
                    setAnswers((given) => ({ ...given, [name]: value.trim() || undefined }))
                  }
                />
              </label>
            ))}
          </details>
        )}
        <div role="alert">{failure && <Note {...failure} />}</div>
        <div class="buttons">
          <button type="button" onClick={() => dialog.current?.close()}>
            {isBusy ? 'Close' : 'Cancel'}
          </button>
          <button class="primary" aria-disabled={isBusy}>
            {choice?.confirm ?? confirm}
          </button>
        </div>
      </form>
    </dialog>
  );
}
