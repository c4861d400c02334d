import { expect, test } from '@jest/globals';
import { isFromThisMachine, refusalToAnswer, refusalToChange } from '../../board/guard.js';
import { isLoopback } from '../../io/addresses.js';

const LOCAL = { isLocal: true, names: [] };
const SHARED = { isLocal: false, names: ['board.example.com'] };

const answers = (headers, access, isPage = false) =>
  refusalToAnswer({ method: 'GET', headers }, access, { isPage }) === undefined;

test('only loopback addresses are loopback', () => {
  const hosts = ['127.0.0.1', '127.9.9.9', '::1', 'localhost', '0.0.0.0', '::', '192.0.2.1', '127.0.0.1.example.com'];
  expect(hosts.filter(isLoopback)).toEqual(hosts.slice(0, 4));
});

test.each([
  ['localhost:9233', true, true],
  ['[::1]:9233', true, true],
  ['192.0.2.1:9233', false, true],
  ['Board.example.com', false, true],
  ['other.example.com:9233', false, false],
  ['localhost.example.com', false, false],
  ['other.example.com@localhost', false, false],
  [undefined, false, false],
])('the host %s is answered on loopback: %s, and elsewhere: %s', (host, onLoopback, elsewhere) => {
  expect([answers({ host }, LOCAL), answers({ host }, SHARED)]).toEqual([onLoopback, elsewhere]);
});

test('another site may link to a page, but may not frame it or fetch anything', () => {
  const from = (site, destination) => ({ host: 'localhost', 'sec-fetch-site': site, 'sec-fetch-dest': destination });
  expect(answers(from('cross-site', 'document'), LOCAL, true)).toBe(true);
  expect(answers(from('cross-site', 'document'), LOCAL, false)).toBe(false);
  expect(answers(from('cross-site', 'iframe'), LOCAL, true)).toBe(false);
  expect(answers(from('same-site', 'empty'), LOCAL, false)).toBe(false);
});

const fromBrowser = (headers = {}, httpVersion = '1.1') => ({
  method: 'POST',
  httpVersion,
  socket: { localPort: 9233 },
  headers: {
    host: 'localhost:9233',
    origin: 'http://localhost:9233',
    referer: 'http://localhost:9233/cells/a',
    'content-type': 'application/json',
    'sec-ch-ua-mobile': '?0',
    ...headers,
  },
});

test('off loopback nothing may change, even when the request comes from the same machine', () => {
  expect(refusalToChange(fromBrowser(), LOCAL)).toBeUndefined();
  expect(refusalToChange(fromBrowser(), SHARED)).toContain('read-only');
});

test.each([
  [{ 'x-real-ip': '192.0.2.1' }],
  [{ 'cf-connecting-ip': '192.0.2.1' }],
  [{ 'x-forwarded-proto': 'https' }],
  [{ 'a-header-of-an-unheard-of-proxy': '1' }],
  [{ host: 'localhost:8080' }],
  [{ host: 'localhost' }],
  [{ referer: 'https://deploys.example.com/' }],
  [{}, '1.0'],
])('a request with %j may have come through a proxy, and so is not local', (...request) => {
  expect(isFromThisMachine(fromBrowser(...request), LOCAL)).toBe(false);
});
