// CommonJS packages, each loaded on first use. An `import` of one has Node scan its source for exports, which takes
// longer than loading it, and a bundler follows `require` only in a CommonJS file.
export = {
  get xstate(): typeof import('xstate', { with: { 'resolution-mode': 'import' } }) {
    return require('xstate');
  },
  get pino(): typeof import('pino') {
    return require('pino');
  },
  get proxyAgent(): typeof import('https-proxy-agent') {
    return require('https-proxy-agent');
  },
  get proxyAddr(): typeof import('proxy-addr') {
    return require('proxy-addr');
  },
};
