import { readFile } from 'node:fs/promises';
import { packagePath } from '../io/package-path.js';
import { STYLE } from '../views/html/style.js';

interface Content {
  type: string;
  body: string;
}

export interface Assets {
  /** `root` is the relative path to the board's root, because a proxy may serve the board under any prefix. */
  page: (root: string) => string;
  /** By path: the only files that the pages load. */
  files: Map<string, Content>;
}

export async function loadAssets(): Promise<Assets> {
  const read = (name: string): Promise<string> => readFile(packagePath('dist', 'page', name), 'utf8');
  const html = await read('index.html');
  return {
    page: (root) => html.replaceAll('="./', `="${root}`),
    files: new Map([
      ['/board.js', { type: 'text/javascript', body: await read('board.js') }],
      ['/style.css', { type: 'text/css', body: STYLE + (await read('style.css')) }],
      ['/icon.svg', { type: 'image/svg+xml', body: await read('icon.svg') }],
    ]),
  };
}
