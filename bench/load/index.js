export const CROWD = new URL('crowd.js', import.meta.url);
export const FEED = new URL('feed.js', import.meta.url);
export const COMPRESSING = new URL('compressing.js', import.meta.url);
