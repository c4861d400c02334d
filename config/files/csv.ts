import { nearest } from '../../core/common/suggest.js';
import { ConfigNode, type Mapping, origins, type Report } from '../problems/node.js';
import { isExtension } from '../problems/parse.js';
import { type Origin, quote, Unreadable } from '../problems/problem.js';
import { NOT_UTF8 } from './decode.js';
import type { Document } from './document.js';
import { readTable } from './table.js';

const COLUMNS = ['id', 'stage', 'region', 'timezone', 'weight', 'aws.roleArn', 'aws.externalId', 'aws.region'];
const TOTALS = /^((grand |sub)?totals?|sum):?$/i;
const FORMULA_ERROR = /^#(N\/A|REF!|VALUE!|NAME\?|DIV\/0!|NUM!|NULL!|ERROR!|#+)$/;
const SHORTENED_NUMBER = /^\d([.,]\d+)?E\+\d\d$/;

/** Where a column's values go in a cell, such as `['vars', 'url']`. */
type CellPath = [key: string, name?: string];

interface Layout {
  paths: (CellPath | undefined)[];
  delimiter: string;
  /** Whether every weight is a percentage. A percentage among plain numbers would be ambiguous. */
  inPercent: boolean;
}

/** A spreadsheet's rows as a list of cells. An empty field is one that is not set. */
export function parseCsv(text: string, file: string): Document {
  const { delimiter, header, rows } = readTable(text, file);
  const report: Report = { problems: [], warnings: [] };
  const at = (line: number): ConfigNode => new ConfigNode(undefined, { file, line }, report);
  const paths = pathsOf(header.fields.slice(0, header.fields.findLastIndex(Boolean) + 1), at(header.line));
  if (report.problems.length > 0) throw new Unreadable(report.problems);
  const weights = rows.flatMap(({ fields }) =>
    fields.filter((field, index) => field && paths[index]?.[0] === 'weight'),
  );
  const layout = { paths, delimiter, inPercent: weights.every((weight) => weight.endsWith('%')) };

  const cells: Mapping[] = [];
  const lines = new Map<number, Origin>();
  for (const { line, fields } of rows) {
    const cell = cellOf(fields, layout, at(line));
    if (!cell) continue;
    lines.set(cells.length, { file, line });
    cells.push(cell);
  }
  origins.set(cells, lines);
  return { value: cells, origin: { file, line: header.line }, ...report };
}

function cellOf(fields: string[], layout: Layout, row: ConfigNode): Mapping | undefined {
  const { paths, delimiter } = layout;
  const cell: Mapping = {};
  for (const [index, field] of fields.entries()) {
    if (field && index >= paths.length) {
      row.refuse(`${quote(field)} is past the last column; put a value that holds ${quote(delimiter)} in quotes`);
    }
    const [key, name] = paths[index] ?? [];
    if (field === '' || key === undefined) continue;
    if (`${name ?? ''}${field}`.includes('\ufffd')) row.refuse(`${NOT_UTF8} (in Excel, "CSV UTF-8")`);
    else if (FORMULA_ERROR.test(field)) row.refuse(`${quote(field)} is a spreadsheet's error; fix its formula`);
    else if (key === 'weight') cell[key] = weightOf(field, layout, row);
    else if (SHORTENED_NUMBER.test(field))
      row.refuse(
        `${quote(field)} is a number that a spreadsheet has shortened; format the column as text, and type it again`,
      );
    else cell[key] = name === undefined ? field : { ...(cell[key] as Mapping | undefined), [name]: field };
  }
  if (
    TOTALS.test(fields.find(Boolean) ?? '') &&
    fields
      .filter(Boolean)
      .slice(1)
      .every((field) => /^[\d\s.,%]+$/.test(field))
  ) {
    row.warn('is ignored as a row of totals');
    return undefined;
  }
  if (fields.length > paths.findLastIndex(Boolean)) return cell;
  const short = `has ${fields.length} of the header's ${paths.length} fields`;
  if (fields.length === 1) row.refuse(`${short}; add the others, or start a note with #`);
  else row.warn(`${short}, so the last are taken as empty; check that none was left out before them`);
  return cell;
}

function pathsOf(columns: string[], header: ConfigNode): (CellPath | undefined)[] {
  const seen = new Set<string>();
  return columns.map((column, index) => {
    if (isExtension(column.toLowerCase())) return undefined;
    const path = pathOf(column);
    if (!path) reportUnknown(column, index, header);
    else if (seen.has(path.join())) header.refuse(`duplicate column ${quote(column)}; keep one`);
    else seen.add(path.join());
    return path;
  });
}

function pathOf(column: string): CellPath | undefined {
  const [, map, name] = /^(vars|labels)\s*\.\s*(?!__proto__$)(.+)$/i.exec(column) ?? [];
  // In a header that is all in capitals, the name's own case is lost.
  if (map !== undefined) return [map.toLowerCase(), map === map.toUpperCase() ? name?.toLowerCase() : name];
  const bare = (text: string): string => text.toLowerCase().replace(/[-_.\s]/g, '');
  return COLUMNS.find((known) => bare(known) === bare(column))?.split('.') as CellPath | undefined;
}

/**
 * Warns about an unknown column, which may be a note for people. A column that seems misspelled is refused instead,
 * because a cell that lost its role would be deployed in another account.
 */
function reportUnknown(column: string, index: number, header: ConfigNode): void {
  const name = column.replace(/^[^._]*[._]/, '');
  const known = [...COLUMNS, `vars.${name}`, `labels.${name}`];
  const near = /^(aws.?)?role/i.test(column)
    ? 'aws.roleArn'
    : (nearest(column, known) ?? nearest(`aws.${column}`, COLUMNS));
  if (near) header.refuse(`unknown column ${quote(column)}; did you mean "${near}"? If not, start its name with x-`);
  else
    header.warn(
      `column ${column ? quote(column) : index + 1} is ignored; start its name with vars. or labels. to use it, or with x- to say so`,
    );
}

/** Converts a weight from the spreadsheet's locale, such as 1,5, to a plain number. */
function weightOf(written: string, { delimiter, inPercent }: Layout, row: ConfigNode): string {
  const text = (inPercent ? written.slice(0, -1) : written).trim().replace(/(?<=\d)[\s'’](?=\d{3})/g, '');
  // A semicolon delimiter usually means that the comma is the decimal mark, but not always.
  if (/^[1-9]\d{0,2}[.,]\d{3}$/.test(text) && (text.includes(',') || delimiter === ';')) {
    row.refuse(
      `the weight ${quote(written)} could be in thousands or have decimals; write it without the separator, or with another number of decimals`,
    );
  }
  if (/^\d{1,3}(,\d{3})+(,\d{3}|\.\d+)$/.test(text)) return text.replaceAll(',', '');
  if (/^\d{1,3}(\.\d{3})+(\.\d{3}|,\d+)$/.test(text)) return text.replaceAll('.', '').replace(',', '.');
  return text.replace(/^(\d+),(?=\d+(E[+-]\d+)?$)/, '$1.');
}
