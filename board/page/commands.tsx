import { type ComponentChildren, createContext, type VNode } from 'preact';
import { useContext, useEffect, useMemo, useState } from 'preact/hooks';
import { messageOf } from '../../core/common/errors.js';
import { Prose } from '../../views/html/parts.js';
import type { Action } from '../actions.js';
import { post } from './api.js';
import { Dialog, type Question } from './dialog.js';

// How a button gets its action carried out, and the answer shown.

const RECEIPT_SHOWN_MS = 8000;

interface Sender {
  send: (action: Action) => Promise<void>;
  ask: (question: Question) => void;
}

/** Undefined on a board that is read-only. */
const SenderContext = createContext<Sender | undefined>(undefined);

export function Commands({ allowed, children }: { allowed: boolean; children: ComponentChildren }): VNode {
  const [question, setQuestion] = useState<Question>();
  const [answer, setAnswer] = useState<{ accepted: boolean; message: string }>();
  const carryOut = async (action: Action): Promise<void> =>
    setAnswer({ accepted: true, ...(await post<{ message: string }>('actions', action)) });
  const sender = useMemo(
    (): Sender => ({
      send: (action) =>
        carryOut(action).catch((error: unknown) => setAnswer({ accepted: false, message: messageOf(error) })),
      ask: setQuestion,
    }),
    [],
  );
  useEffect(() => {
    const timer = answer?.accepted ? setTimeout(() => setAnswer(undefined), RECEIPT_SHOWN_MS) : undefined;
    return () => clearTimeout(timer);
  }, [answer]);
  return (
    <SenderContext.Provider value={allowed ? sender : undefined}>
      {children}
      {question && <Dialog question={question} carryOut={carryOut} onClose={() => setQuestion(undefined)} />}
      <aside class="answers" aria-label="Answers" aria-live="polite">
        {answer && (
          <p class={`answer ${answer.accepted ? 'good' : 'bad'}`}>
            <span>
              <b>{answer.accepted ? 'Done.' : 'Not done.'}</b> <Prose text={answer.message} />
            </span>
            <button onClick={() => setAnswer(undefined)}>Dismiss</button>
          </p>
        )}
      </aside>
    </SenderContext.Provider>
  );
}

export function useCanChange(): boolean {
  return useContext(SenderContext) !== undefined;
}

/** `does` is an action to send at once, or a question to ask first. `subject` completes the label for a screen reader. */
export function Button(props: {
  label: string;
  subject: string;
  does: Action | Question;
  primary?: boolean;
}): VNode | null {
  const { label, subject, does, primary } = props;
  const sender = useContext(SenderContext);
  const [isBusy, setBusy] = useState(false);
  if (!sender) return null;
  const press = (event: MouseEvent): void => {
    // By the second click of a double one, another button may have moved under the pointer.
    if (isBusy || event.detail > 1) return;
    if ('title' in does) return sender.ask(does);
    setBusy(true);
    void sender.send(does).finally(() => setBusy(false));
  };
  return (
    <button
      class={primary ? 'primary' : undefined}
      aria-label={`${label}: ${subject}`}
      aria-disabled={isBusy}
      onClick={press}
    >
      {label}
      {'title' in does && '…'}
    </button>
  );
}
