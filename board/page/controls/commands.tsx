import { type ComponentChildren, createContext, type VNode } from 'preact';
import { useContext, useEffect, useMemo, useState } from 'preact/hooks';
import { Prose } from '../../../views/html/parts.js';
import type { Action, User } from '../../data/types.js';
import { carryOut, type Result } from '../api.js';
import { isMeant } from '../pointer.js';
import { Dialog, type Question } from './dialog.js';
import { type Right, UserContext, useUser, whyNotAllowed } from './rights.js';

// Sends a button's action to the server, and shows the result.

const SUCCESS_SHOWN_MS = 8000;

interface Sender {
  show: (result: Result) => void;
  ask: (question: Question) => void;
}

/** Undefined on a board that is read-only. */
const SenderContext = createContext<Sender | undefined>(undefined);

interface Props {
  allowed: boolean;
  user?: User;
  children: ComponentChildren;
}

export function Commands({ allowed, user, children }: Props): VNode {
  const [question, setQuestion] = useState<Question>();
  const [results, setResults] = useState<Result[]>([]);
  const sender = useMemo(
    (): Sender => ({ show: (result) => setResults((shown) => [...shown, result]), ask: setQuestion }),
    [],
  );
  const dismiss = (result: Result): void => setResults((shown) => shown.filter((other) => other !== result));
  return (
    <SenderContext.Provider value={allowed ? sender : undefined}>
      <UserContext.Provider value={user}>{children}</UserContext.Provider>
      {question && <Dialog question={question} show={sender.show} onClose={() => setQuestion(undefined)} />}
      <aside class="answers" aria-label="Results" aria-live="polite">
        {results.map((result) => (
          <Answer key={result} result={result} dismiss={() => dismiss(result)} />
        ))}
      </aside>
    </SenderContext.Provider>
  );
}

/** Any result but a success stays until it is dismissed. */
function Answer({ result: { tone, label, text }, dismiss }: { result: Result; dismiss: () => void }): VNode {
  useEffect(() => {
    const timer = tone === 'good' ? setTimeout(dismiss, SUCCESS_SHOWN_MS) : undefined;
    return () => clearTimeout(timer);
  }, []);
  return (
    <p class={`answer ${tone}`}>
      <span>
        <b>{label}</b> <Prose text={text} />
      </span>
      <button onClick={dismiss}>Dismiss</button>
    </p>
  );
}

export function useCanChange(): boolean {
  return useContext(SenderContext) !== undefined;
}

export interface ButtonProps {
  label: string;
  /** Completes the label for a screen reader, unless the label already includes it. */
  subject?: string;
  /** An action to send at once, or a question to ask first. */
  does: Action | Question;
  needs: Right;
  primary?: boolean;
  /** The button is invisible, and only keeps its space in the layout. */
  isGone?: boolean;
}

export function Button({ label, subject, does, needs, primary, isGone }: ButtonProps): VNode | null {
  const sender = useContext(SenderContext);
  const [isBusy, setBusy] = useState(false);
  const whyNot = whyNotAllowed(useUser(), needs);
  if (!sender) return null;
  const name = subject === undefined ? label : `${label}: ${subject}`;
  const press = (event: MouseEvent & { currentTarget: Element }): void => {
    if (isBusy || event.detail > 1) return;
    if (whyNot !== undefined) return sender.show({ tone: 'waiting', label: 'Not allowed.', text: whyNot });
    if ('title' in does) return sender.ask(does);
    if (!isMeant(event, event.currentTarget)) {
      const text = `"${name}" has only just come under the pointer. If you meant it, press it again.`;
      return sender.show({ tone: 'waiting', label: 'Not sent.', text });
    }
    setBusy(true);
    void carryOut(does)
      .then(sender.show)
      .finally(() => setBusy(false));
  };
  return (
    <button
      class={[whyNot === undefined ? primary && 'primary' : 'forbidden', isGone && 'gone'].filter(Boolean).join(' ')}
      aria-label={subject && name}
      aria-disabled={isBusy || whyNot !== undefined}
      title={whyNot}
      onClick={press}
    >
      {label}
      {'title' in does && '…'}
    </button>
  );
}
