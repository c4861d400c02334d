import { expect, test } from '@jest/globals';
import { addressOf } from '../../board/prefix.js';
import { routeOf } from '../../board/routes.js';

const PROXIED = { 'x-forwarded-for': '192.0.2.1' };

function addressFor(url, headers, home = undefined) {
  const request = {
    url,
    httpVersion: '1.1',
    headers: { host: '127.0.0.1:8080', ...headers },
    socket: { localPort: 8080 },
  };
  return addressOf(request, (each) => routeOf(each) !== undefined, home);
}

test.each([
  ['/?q=a/b', {}, '/', './'],
  ['/pipelines/shop/', {}, '/pipelines/shop/', './../../'],
  ['/nope/', {}, '/nope/', './../'],
  ['/cells/a', PROXIED, '/cells/a', './../'],
  ['/tools/deploys/cells/a', PROXIED, '/cells/a', './../'],
  ['/deploys/', { host: 'board.example.com' }, '/', './'],
  ['/', { 'x-forwarded-prefix': '/deploys' }, '/', '/deploys/'],
  ['/', { 'x-forwarded-prefix': '//example.com' }, '/', './'],
  ['/', { 'x-forwarded-prefix': '/"><img>' }, '/', './'],
])('%s with the headers %j is the path %s, whose root is %s', (url, headers, path, root) => {
  expect(addressFor(url, headers)).toMatchObject({ path, root });
});

const PUBLIC = { 'x-forwarded-proto': 'https', 'x-forwarded-host': 'tools.example.com' };
const GIVEN = 'https://tools.example.com/deploys/';

test.each([
  ['/cells/a', {}, undefined, 'http://127.0.0.1:8080/'],
  ['/deploys/cells/a', PUBLIC, undefined, GIVEN],
  ['/cells/a', { ...PUBLIC, 'x-forwarded-prefix': '/deploys' }, undefined, GIVEN],
  ['/deploys/cells/a', {}, GIVEN, GIVEN],
  ['/cells/a', { 'x-forwarded-host': 'other.example.com' }, GIVEN, GIVEN],
])('%s with the headers %j and --board-url %s is a page of %s', (url, headers, given, home) => {
  const address = addressFor(url, headers, given && new URL(given));
  expect([address.path, address.home.href]).toEqual(['/cells/a', home]);
});
