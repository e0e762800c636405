// As in base/dependencies.cts, but apart, so that a bundle of `sockvisor/frames` has no other package.
export = require('ws') as Record<string, unknown>;
