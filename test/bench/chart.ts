const COLOURS = ['#0b4a8f', '#3f8fdd', '#9cc4ec', '#7d8794', '#b4bcc6', '#dfe3e8'];
const [WIDTH, LABELS, BAR, GAP] = [720, 230, 18, 16];

/** A bar for each server in each workload, scaled to that workload's fastest. The first three servers are tenantql. */
export function drawChart(results) {
  const parts = [];
  let y = 36;
  for (const [workload, servers] of Object.entries(results)) {
    const fastest = Math.max(...Object.values(servers).map(({ rate }) => rate));
    parts.push(`<text x="12" y="${y + 13}" font-weight="bold">${workload}</text>`);
    for (const [index, [name, { rate }]] of Object.entries(servers).entries()) {
      const length = Math.round(((WIDTH - LABELS - 70) * rate) / fastest);
      parts.push(
        `<text x="${LABELS - 8}" y="${y + 13}" text-anchor="end">${name}</text>`,
        `<rect x="${LABELS}" y="${y + 1}" width="${length}" height="${BAR - 2}" fill="${COLOURS[index]}"/>`,
        `<text x="${LABELS + length + 6}" y="${y + 13}">${Math.round(rate).toLocaleString('en')}</text>`,
      );
      y += BAR;
    }
    y += GAP;
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y}" font-family="sans-serif" font-size="12" role="img">
<title>Requests a second, by workload and server</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="20" font-size="14">Requests a second (each workload has its own scale)</text>
${parts.join('\n')}
</svg>
`;
}
