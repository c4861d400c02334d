import { nearest, suggest } from '../../core/common/suggest.js';
import { listOf } from '../../core/common/text.js';
import type { Cell } from '../../core/plan/types.js';
import type { ConfigNode } from '../problems/node.js';
import { quote } from '../problems/problem.js';
import { cellValue, type Expression, expressionsIn, piecesOf, SIDE_FIELDS } from './expression.js';

const ROOTS = ['cell', 'artifact', 'parts', 'side', 'pipeline', 'env', 'secrets'] as const;
const CELL_FIELDS = ['id', 'stage', 'region', 'timezone', 'weight', 'aws.roleArn', 'aws.externalId', 'aws.region'];
const NAMES = [
  'artifact',
  'pipeline',
  ...CELL_FIELDS.map((field) => `cell.${field}`),
  ...SIDE_FIELDS.map((field) => `side.${field}`),
];
const OPEN_NAMES = /^((env|secrets)\.[A-Za-z_]\w*|parts\.[A-Za-z][\w-]{0,62}|cell\.(vars|labels)\..+)$/;
const SHELL = /(^|\/)(ba|da|z|k|a)?sh$/;

/**
 * The context of some templates: the cells that they will be expanded for, and the names that are not allowed there.
 */
export interface TemplateContext {
  cells?: Cell[];
  /** Only a check is read for each build of a traffic step. */
  isCheck?: true;
  barred?: Partial<Record<(typeof ROOTS)[number], string>>;
}

export function withoutCell(subject: string): TemplateContext {
  return { barred: { cell: `${subject} is not about one cell` } };
}

/** Refuses every template at or below the node that could not be filled in. */
export function checkTemplates(node: ConfigNode, context: TemplateContext): void {
  const { value } = node;
  if (typeof value === 'string' && value.includes('${{')) {
    if (!piecesOf(value))
      node.refuse("holds a broken template; write it like ${{ cell.id }} or ${{ env.NAME || 'default' }}");
    for (const expression of expressionsIn(value)) {
      const fault = expression.names.map((name) => badName(name, context)).find(Boolean) ?? unmet(expression, context);
      if (fault) node.refuse(`${expression.source} ${fault}`);
    }
  }
  checkShellScript(node.items());
  for (const item of node.items()) checkTemplates(item, context);
  for (const key of node.keys()) {
    if (key.includes('${{')) node.at(key).refuse('a template is not filled in inside a key; write the key itself');
    checkTemplates(node.at(key), context);
  }
}

function badName(name: string, { barred = {}, isCheck }: TemplateContext): string | undefined {
  const [first = '', ...rest] = name.split('.');
  const root = ROOTS.find((known) => known === first);
  if (NAMES.includes(name) || OPEN_NAMES.test(name)) {
    if (root === 'side' && !isCheck) return 'can be used only in a check; use ${{ artifact }} for the new build';
    const why = root && (barred[root] ?? (root === 'parts' ? barred.artifact : undefined));
    return why && `cannot be used here, since ${why}; remove it`;
  }
  const [, group = '', ...key] = name.split('.');
  const guesses = [
    [nearest(first, ROOTS), ...rest].join('.'),
    ['cell', nearest(group, ['vars', 'labels']), ...key].join('.'),
    nearest(name, NAMES) ?? '',
    `cell.${name}`,
  ];
  const guess = guesses.find((guess) => NAMES.includes(guess) || OPEN_NAMES.test(guess));
  const known = [...NAMES, 'parts.NAME', 'cell.vars.NAME', 'cell.labels.NAME', 'env.NAME', 'secrets.NAME'].join(', ');
  return `names nothing; ${guess ? `did you mean ${quote(guess)}?` : `a template can name ${known}, or a 'default' in quotes`}`;
}

function unmet({ names, fallback }: Expression, { cells = [] }: TemplateContext): string | undefined {
  if (fallback !== undefined || !names.every((name) => name.startsWith('cell.'))) return undefined;
  const lacking = cells.filter((cell) => names.every((name) => cellValue(cell, name) === undefined));
  if (lacking.length === 0) return undefined;
  const [, group, key = ''] = /^cell\.(vars|labels)\.(.+)/.exec(names[0] ?? '') ?? [];
  const theirs = [...new Set(lacking.flatMap((cell) => Object.keys(group === 'vars' ? cell.vars : cell.labels)))];
  const fix =
    group && nearest(key, theirs)
      ? suggest(key, theirs, group)
      : "set it in the registry, or add a default with || 'value'";
  return `names nothing for ${listOf(lacking.map(({ id }) => id))}; ${fix}`;
}

/** `[sh, -c, "…"]` is a shell string too. */
function checkShellScript(words: ConfigNode[]): void {
  const shell = words.findIndex(({ value }) => typeof value === 'string' && SHELL.test(value));
  const script = shell < 0 ? undefined : scriptIn(words.slice(shell + 1), shell === 0);
  if (script && expressionsIn(script.value).length > 0) {
    script.refuse(
      'a template cannot go in a shell string, where its value could run as code; ' +
        'use "$BAKEWAVE_ARTIFACT" or "$BAKEWAVE_CELL", or pass it as a later word and read it as "$0"',
    );
  }
}

/**
 * With `c` among a shell's options, the first word that is no option is a script. Without it, that word is a file,
 * unless another program starts the shell and has words of its own, as in `docker run --entrypoint sh IMAGE -c`.
 */
function scriptIn(words: ConfigNode[], runsDirectly: boolean): ConfigNode | undefined {
  let [inline, skip] = [false, false];
  for (const word of words) {
    const text = typeof word.value === 'string' ? word.value : '';
    const isOperand = !skip && !/^[-+][\w-]*$/.test(text);
    if (isOperand && inline) return word;
    if (isOperand && runsDirectly) return undefined;
    inline ||= /^-[a-zA-Z]*c/.test(text);
    skip = /^[-+][a-zA-Z]*[oO][a-zA-Z]*$|^--(rcfile|init-file)$/.test(text);
  }
  return undefined;
}
