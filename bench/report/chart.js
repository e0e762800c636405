import { PEERS } from '../peers/index.js';
import { times } from './tables.js';

const [WIDTH, LABELS, BAR, PANEL] = [760, 112, 22, 128];
const STYLE = `text { font: 13px system-ui, sans-serif; fill: #1a1e26 } .title { font-weight: 600 }
rect { fill: #aab2c0 } .sockvisor { fill: #3457d5 } .page { fill: #fff }
@media (prefers-color-scheme: dark) { text { fill: #e5e8ee } rect { fill: #566074 } .sockvisor { fill: #8fa6ff } .page { fill: #181c25 } }`;

function panel({ title, peers }, at) {
  const most = Math.max(...Object.values(peers).map(({ ratio }) => ratio));
  const bars = Object.entries(peers).map(([peer, { ratio }], row) => {
    const [y, length] = [12 + row * BAR, Math.round((ratio / most) * (WIDTH / 2 - LABELS - 72))];
    return `<text y="${y + 13}">${PEERS[peer]}</text><rect class="${peer}" x="${LABELS}" y="${y}" width="${length}" height="${BAR - 6}"/><text x="${LABELS + length + 6}" y="${y + 13}">${times(ratio)}</text>`;
  });
  const place = `${16 + (at % 2) * (WIDTH / 2)} ${60 + Math.floor(at / 2) * PANEL}`;
  return `<g transform="translate(${place})"><text class="title">${title}</text>\n${bars.join('\n')}</g>`;
}

/** Four rows as an SVG, each on a scale of its own. */
export function chart(rows) {
  const height = 44 + 2 * PANEL;
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}">
<style>${STYLE}</style>
<rect class="page" width="${WIDTH}" height="${height}" rx="8"/>
<text x="16" y="26">64-byte messages per second of server CPU, against ws with bufferutil. Longer is better.</text>
${rows.map(panel).join('\n')}
</svg>
`;
}
