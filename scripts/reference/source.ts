// What the reference takes from the source as it is written: doc comments and types.
import { readFileSync } from 'node:fs';
import ts from 'typescript';

/** The doc comment of a top-level name. */
export function commentOf(file: string, name: string): string {
  const text = textOfComment(find(file, name));
  if (text === '') throw new Error(`${name} in ${file} has no doc comment`);
  return text;
}

/** The doc comment of each property of a constant object. */
export function propertyComments(file: string, name: string): Map<string, string> {
  const [{ initializer }] = find(file, name).declarationList.declarations;
  return new Map(initializer.expression.properties.map((each) => [each.name.text, textOfComment(each)]));
}

/** These types with their comments, as one block of code. */
export function declarations(file: string, ...names: string[]): string {
  const texts = names.map((name) => {
    const node = find(file, name);
    return node.getFullText().slice(node.getStart(undefined, true) - node.pos);
  });
  return `\`\`\`ts\n${texts.join('\n\n').replace(/^export /gm, '')}\n\`\`\``;
}

function find(file: string, name: string) {
  const { statements } = ts.createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest, true);
  const found = statements.find((node) => (node.declarationList?.declarations[0] ?? node).name?.text === name);
  if (!found) throw new Error(`${file} declares no ${name}`);
  return found;
}

function textOfComment(node): string {
  const comment = node.jsDoc?.at(-1).getText() ?? '';
  return comment
    .replace(/^\/\*\*|\*\/$/g, '')
    .replace(/^ \* ?/gm, '')
    .trim();
}
