import { stripVTControlCharacters } from 'node:util';
import { widthOf } from './line.js';

/** Aligned columns of text that is ready to print. Colour codes take no room. */
export function table(rows: string[][]): string {
  const width = (text: string): number => widthOf(stripVTControlCharacters(text));
  const widths: number[] = [];
  for (const row of rows) row.forEach((text, column) => (widths[column] = Math.max(widths[column] ?? 0, width(text))));
  const pad = (text: string, column: number): string => text + ' '.repeat((widths[column] ?? 0) - width(text));
  return rows.map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}
