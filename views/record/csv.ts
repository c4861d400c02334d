import { plainLine } from '../../core/common/text.js';
import { listParts } from '../../core/plan/parts.js';
import type { RecordEntry } from '../../core/protocol/record.js';

/** Without this mark, Excel reads the file in the computer's own code page. */
const BYTE_ORDER_MARK = '\ufeff';

/** The columns between `at` and `parts`. */
const COLUMNS = [
  'pipeline',
  'rollout',
  'artifact',
  'commit',
  'action',
  'wave',
  'cell',
  'gate',
  'by',
  'verified',
  'reason',
  'refused',
] as const satisfies (keyof RecordEntry)[];

/**
 * Where a formula could start. In countries that separate columns with semicolons, a spreadsheet ignores this file's
 * quotes, so a cell also starts after each semicolon and each line break.
 */
const FORMULA_START = /(^|[;\n])(?=[^\S\n]*"*[=+\-@＝＋－＠])/g;
const CONSTANT = /^\s*(true|false|#[\w/]+[!?]?)\s*$/i;
/** The letters that can be part of a number or a date, as in `1e5`, `3 PM` and `MAR-1`. */
const NUMBER_OR_DATE_WORD =
  /^(e|t|z|[ap]m?|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)$/i;

/** The entries as CSV (RFC 4180), in which a spreadsheet reads every text as text. */
export function auditCsv(entries: RecordEntry[]): string {
  const rows = entries.map((entry) => [
    entry.at,
    ...COLUMNS.map((column) => field(entry[column])),
    field(entry.parts && listParts(entry.parts).join('\n')),
  ]);
  return BYTE_ORDER_MARK + [['at', ...COLUMNS, 'parts'], ...rows].map((row) => `${row.join(',')}\r\n`).join('');
}

function field(value: string | boolean | null | undefined): string {
  if (typeof value !== 'string') return String(value ?? '');
  // The file may be printed to a terminal, so a line break is the only control character that is kept.
  const text = value
    .split(/\r\n|[\r\n]/)
    .map(plainLine)
    .join('\n');
  return `"${markedAsText(text).replaceAll('"', '""')}"`;
}

/** An apostrophe stops a spreadsheet from evaluating or converting what follows it. Quotes do not. */
function markedAsText(text: string): string {
  const isConverted = text.startsWith("'") || CONSTANT.test(text) || couldBeNumberOrDate(text);
  return `${isConverted ? "'" : ''}${text}`.replace(FORMULA_START, "$1'");
}

function couldBeNumberOrDate(text: string): boolean {
  return /\p{Nd}/u.test(text) && (text.match(/\p{L}+/gu) ?? []).every((word) => NUMBER_OR_DATE_WORD.test(word));
}
