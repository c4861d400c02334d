import { useEffect, useState } from 'preact/hooks';
import type { Reply } from '../data/types.js';

// A page polls the board's cache. A stream would hold a connection, of which a browser has only six for all its tabs.

const EVERY_MS = 500;
const WHILE_LOADING_MS = 150;
const LIMIT_MS = 4000;

/** The latest reply for this page's address. While the board does not answer, it is the last one, marked stale. */
export function useReply(): { reply?: Reply; lostSince?: string } {
  const [state, setState] = useState<ReturnType<typeof useReply>>({});
  useEffect(() => {
    let known: { tag: string; reply: Reply } | undefined;
    let heardAt = new Date().toISOString();
    let timer: number | undefined;
    const ask = async (): Promise<void> => {
      const headers = known && { 'If-None-Match': known.tag };
      const response = await fetch(`/api${location.pathname}`, { headers, signal: AbortSignal.timeout(LIMIT_MS) });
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
      // A tab that nobody can see costs nothing.
      if (!document.hidden || !known) await ask().catch(() => setState({ reply: known?.reply, lostSince: heardAt }));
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

/** Rejects with the reason for a refusal. */
export async function post<T>(path: 'actions' | 'dry-run', body: unknown): Promise<T> {
  const request = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) };
  const response = await fetch(`/api/${path}`, request).catch(() => {
    throw new Error('The board did not answer, so it is not known whether this took effect');
  });
  const answer = (await response.json()) as T & { message: string };
  if (!response.ok) throw new Error(answer.message);
  return answer;
}
