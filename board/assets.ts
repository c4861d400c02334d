import { readFile } from 'node:fs/promises';
import { packagePath } from '../client/package-path.js';
import { STYLE } from '../views/html/style.js';

export interface Content {
  type: string;
  body: string;
}

/** The page, and by path the only files that it loads. */
export async function loadAssets(): Promise<{ page: Content; files: Map<string, Content> }> {
  const read = (name: string): Promise<string> => readFile(packagePath('dist', 'page', name), 'utf8');
  return {
    page: { type: 'text/html', body: await read('index.html') },
    files: new Map([
      ['/board.js', { type: 'text/javascript', body: await read('board.js') }],
      ['/style.css', { type: 'text/css', body: STYLE + (await read('style.css')) }],
      ['/icon.svg', { type: 'image/svg+xml', body: await read('icon.svg') }],
    ]),
  };
}
