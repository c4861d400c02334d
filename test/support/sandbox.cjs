// Jest's own sandbox, but for one thing. There, each mention of a built-in is a call out of JavaScript, which made the
// tests of `compare` six times slower. A binding in the sandbox's top scope is found first, and costs nothing.
const { runInContext } = require('node:vm');
const { TestEnvironment } = require('jest-environment-node');

/** A test could no longer replace any of these, so `Date` and the timers are left out. */
const BUILT_INS = 'Array Boolean Error Float64Array JSON Map Math Number Object Promise Set String Symbol Uint8Array';

module.exports = class extends TestEnvironment {
  constructor(config, context) {
    super(config, context);
    runInContext(`const { ${BUILT_INS.replaceAll(' ', ', ')} } = globalThis;`, this.getVmContext());
  }
};
