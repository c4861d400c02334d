import * as z from 'zod';
import { plainLine } from '../../core/common/text.js';
import type { AnyNotice } from '../../core/protocol/notice.js';
import { DriverError } from '../../io/error.js';
import { refusal, request } from '../../io/http/request.js';
import { keepSecret, redact } from '../../io/redaction/secrets.js';
import { pause } from '../../io/timers.js';
import { factsOfNotice, titleOfNotice } from '../../views/notice.js';
import * as words from '../../views/words.js';
import { url } from '../common/fields.js';
import type { NotifierDriver } from '../common/notifier.js';

/** Slack refuses a section of over 3,000 characters, and a message whose blocks hold about 13,000. */
const SECTION_BYTES = 3000;
const SECTIONS_PER_MESSAGE = 3;
const LINE_BYTES = 700;
const LONGEST_LINK = 2000;
/** Slack takes one message a second, and a notice has a minute. */
const MESSAGE_PAUSE_MS = 1000;
const MOST_MESSAGES = 20;
const MARKS: Record<words.Tone, string> = { good: '✅', active: '🚀', waiting: '🟠', bad: '🚨', quiet: '⚪' };

const schema = z.strictObject({
  url: url.describe('An incoming webhook. It is a credential, so write it as ${{ secrets.SLACK_WEBHOOK_URL }}.'),
});

/**
 * Posts each notice to Slack. The message is plain text, so a build's name or a command's output cannot mention anybody.
 *
 * ```yaml
 * notify:
 *   - { type: slack, url: '${{ secrets.SLACK_WEBHOOK_URL }}', on: [approval-wanted, halted, rolling-back, ended] }
 * ```
 *
 * A reason of over 9,000 bytes is split into several messages, up to 20.
 *
 * This notifier was tested against a stand-in, written from Slack's docs. It has never been run against Slack.
 */
export const slack: NotifierDriver<z.output<typeof schema>> = {
  schema,
  async send({ url }, notice, signal) {
    keepSecret(url);
    // A proxy's error page may quote the path alone.
    keepSecret(/\/services\/(.{8,})/.exec(url)?.[1] ?? '');
    for (const [index, message] of messagesOf(notice).entries()) {
      if (index > 0) await pause(MESSAGE_PAUSE_MS, signal);
      // Once a part is out, a throttle is waited out here, since a new attempt would send that part again.
      await post(url, message, index > 0, signal);
    }
  },
};

async function post(url: string, message: object, patient: boolean, signal: AbortSignal): Promise<void> {
  const headers = { 'content-type': 'application/json' };
  for (;;) {
    const reply = await request({
      url,
      method: 'POST',
      headers,
      body: JSON.stringify(message),
      timeoutMs: 15_000,
      signal,
    });
    if (reply.ok) return;
    const error = refusal('Slack', reply);
    if ([403, 404, 410].includes(reply.status))
      throw new DriverError(`${error.message}; make a new incoming webhook, for a channel that is open to it`);
    if (reply.status !== 429 || !patient) throw error;
    await pause(error.retryAfterMs ?? MESSAGE_PAUSE_MS, signal);
  }
}

/** One message, unless the reason is too long for one. */
function messagesOf(notice: AnyNotice): object[] {
  const { tone, headline: state, subject } = titleOfNotice(notice);
  const headline = `${MARKS[tone]} ${state}: ${line(subject)}`;
  const link = words.linkTarget(notice.url)?.replaceAll('&', '&amp;');
  const footer = [
    ...(link && link.length <= LONGEST_LINK ? [{ type: 'mrkdwn', text: `<${link}|Open in the Temporal UI>` }] : []),
    plain(line(factsOfNotice(notice).join(' · '))),
  ];
  const sections = pieces(notice.reason, SECTION_BYTES);
  const count = Math.max(1, Math.ceil(sections.length / SECTIONS_PER_MESSAGE));
  return Array.from({ length: Math.min(count, MOST_MESSAGES) }, (_, index) => {
    const cut = index + 1 === MOST_MESSAGES && count > MOST_MESSAGES ? '; `bakewave status` has the rest' : '';
    const title = count === 1 ? headline : `${headline} (${index + 1} of ${count}${cut})`;
    const own = sections.slice(index * SECTIONS_PER_MESSAGE, (index + 1) * SECTIONS_PER_MESSAGE);
    return {
      text: [title, own.join('')].filter(Boolean).join('. '),
      mrkdwn: false,
      blocks: [
        ...[title, ...own].map((text) => ({ type: 'section', text: plain(text) })),
        { type: 'context', elements: footer },
      ],
    };
  });
}

function plain(text: string): object {
  return { type: 'plain_text', text, emoji: false };
}

function line(text: string): string {
  const [first = '', ...rest] = pieces(text, LINE_BYTES);
  return rest.length > 0 ? `${first}…` : first;
}

/**
 * Escaped, or `<!channel>` in a reason would notify everyone. A piece ends after a space where it can, and never
 * within a character or its escape.
 */
function pieces(text: string, bytes: number): string[] {
  const escaped = plainLine(redact(text))
    .trim()
    .replaceAll('&', '&amp;')
    .replaceAll('<', '&lt;')
    .replaceAll('>', '&gt;');
  const all: string[] = [];
  let [piece, size] = ['', 0];
  for (const word of escaped.match(/(?:&\w+;|[^ ]){1,100} ?| /gu) ?? []) {
    const wordSize = Buffer.byteLength(word);
    if (size + wordSize > bytes) {
      all.push(piece);
      [piece, size] = ['', 0];
    }
    piece += word;
    size += wordSize;
  }
  return piece === '' ? all : [...all, piece];
}
