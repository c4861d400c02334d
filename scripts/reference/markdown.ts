export function table(headings: string[], rows: string[][]): string {
  const line = (cells: string[]): string => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [headings, headings.map(() => '---'), ...rows].map(line).join('\n');
}

export function code(text: string): string {
  return `\`${text}\``;
}

/** A page that says where its words come from. */
export function page(title: string, source: string, ...parts: (string | false | undefined)[]): string {
  const notice = `<!-- Generated from ${source} by \`npm run reference\`. Edit the source. -->`;
  return [notice, `# ${title}`, ...parts].filter(Boolean).join('\n\n');
}
