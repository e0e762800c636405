import { chromium } from 'playwright-core';
import { needsProgram, which } from './programs.js';

export const needsChromium = needsProgram('chromium');

/** Headless Chromium, closed after the test. */
export async function browser(t, args = []) {
  const quiet = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
  const launched = await chromium.launch({ executablePath: which('chromium'), args: [...quiet, ...args] });
  t.after(() => launched.close());
  return launched;
}
