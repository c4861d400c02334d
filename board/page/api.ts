import { useEffect, useState } from 'preact/hooks';
import type { Receipt } from '../../client/index.js';
import { API, type Failure } from '../../client/remote/protocol.js';
import { BakewaveError, messageOf } from '../../core/common/errors.js';
import { ALL_PIPELINES } from '../../core/protocol/freezes.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { subject, type Tone } from '../../views/words.js';
import type { Action, Reply } from '../data/types.js';
import { dataAddress, isRecordPage, ROOT } from './address.js';

// A page polls the board's cache. A stream would hold a connection, of which a browser has only six for all its tabs.

const EVERY_MS = 500;
const WHILE_LOADING_MS = 150;
const LIMIT_MS = 4000;

/** The latest reply for this page. If the board stops answering, the last reply is kept, and marked as stale. */
export function useReply(): { reply?: Reply; lostSince?: string; isSignedOut?: boolean } {
  const [state, setState] = useState<ReturnType<typeof useReply>>({});
  useEffect(() => {
    let known: { tag: string; reply: Reply } | undefined;
    let heardAt = new Date().toISOString();
    let timer: number | undefined;
    const ask = async (): Promise<void> => {
      const headers = known && { 'If-None-Match': known.tag };
      // Reading years of the record can be slow, so it has no time limit, and is done only once.
      const signal = isRecordPage() ? undefined : AbortSignal.timeout(LIMIT_MS);
      const response = await fetch(dataAddress(), { headers, signal });
      if (response.status === 401) {
        known = undefined;
        setState({ isSignedOut: true });
        return;
      }
      if (response.status !== 304) {
        if (!response.ok) throw new Error(`the board answered ${response.status}`);
        known = { tag: response.headers.get('ETag') ?? '', reply: (await response.json()) as Reply };
      }
      heardAt = new Date().toISOString();
      setState((last) =>
        last.reply === known?.reply && last.lostSince === undefined ? last : { reply: known?.reply },
      );
    };
    const poll = async (): Promise<void> => {
      // Do not poll from a hidden tab.
      if (!document.hidden || !known) await ask().catch(() => setState({ reply: known?.reply, lostSince: heardAt }));
      if (known && isRecordPage()) return;
      timer = window.setTimeout(
        () => void poll(),
        known?.reply.freshness.is === 'loading' ? WHILE_LOADING_MS : EVERY_MS,
      );
    };
    void poll();
    return () => clearTimeout(timer);
  }, []);
  return state;
}

/** The outcome of an action. */
export interface Result {
  tone: Tone;
  label: string;
  text: string;
}

/** Only a refusal shows that nothing was done. After any other failure, the action may have taken effect. */
export async function carryOut(action: Action): Promise<Result> {
  // Leaving the page would lose the result, so the browser asks first.
  const askFirst = (event: Event): void => event.preventDefault();
  addEventListener('beforeunload', askFirst);
  try {
    return { tone: 'good', label: 'Done.', text: describeAnswer(await call(action)) };
  } catch (error) {
    const text = messageOf(error);
    if (error instanceof BakewaveError) return { tone: 'bad', label: 'Not done.', text };
    return { tone: 'waiting', label: 'Result not known.', text: `${text}. Check the page before you try again.` };
  } finally {
    removeEventListener('beforeunload', askFirst);
  }
}

export function call<Result>([method, ...args]: Action): Promise<Result> {
  return post(API + method, args);
}

/** Rejects with a `BakewaveError` if the board refused. */
export async function post<Result>(path: string, body: unknown): Promise<Result> {
  const request = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) };
  const lost = (): never => {
    throw new Error('The board did not answer');
  };
  const response = await fetch(ROOT + path, request).catch(lost);
  const { result, error } = (await response.json().catch(lost)) as { result: Result; error?: Failure };
  if (response.ok) return result;
  const { code, message } = error ?? lost();
  throw code === 'refused' ? new BakewaveError(code, message) : new Error(message);
}

function describeAnswer(answer: Receipt | RolloutStatus | null): string {
  if (answer === null) return 'No cell is behind';
  if (!('accepted' in answer)) return `Started ${subject(answer)}`;
  return answer.id === ALL_PIPELINES || answer.message.startsWith(`${answer.id} `)
    ? answer.message
    : `${answer.id}: ${answer.message}`;
}
