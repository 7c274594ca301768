import { crc32, deflateRawSync } from 'node:zlib';

function numbers(...fields) {
  return Buffer.concat(
    fields.map(([bytes, value]) => {
      const buffer = Buffer.alloc(bytes);
      buffer.writeUIntLE(value, 0, bytes);
      return buffer;
    }),
  );
}

/** `sizes` makes the index state another unpacked size for a part. */
export function zip(parts, sizes = {}) {
  const [bodies, index] = [[], []];
  let offset = 0;
  for (const [path, text] of Object.entries(parts)) {
    const [name, plain] = [Buffer.from(path), Buffer.from(text)];
    const packed = deflateRawSync(plain);
    const lengths = numbers([4, packed.length], [4, sizes[path] ?? plain.length], [2, name.length], [2, 0]);
    const header = Buffer.concat([numbers([2, 20], [2, 0], [2, 8], [4, 0], [4, crc32(plain)]), lengths]);
    bodies.push(numbers([4, 0x04034b50]), header, name, packed);
    index.push(numbers([4, 0x02014b50], [2, 20]), header, Buffer.alloc(10), numbers([4, offset]), name);
    offset += 4 + header.length + name.length + packed.length;
  }
  const [count, directory] = [Object.keys(parts).length, Buffer.concat(index)];
  const end = numbers([4, 0x06054b50], [4, 0], [2, count], [2, count], [4, directory.length], [4, offset], [2, 0]);
  return Buffer.concat([...bodies, directory, end]);
}

/** The `s` attribute of a cell with each format. */
export const STYLE = { date: 1, moment: 2, zip: 3, money: 4 };

const STYLES = `<styleSheet><numFmts><numFmt numFmtId="164" formatCode="dd/mm/yyyy\\ hh:mm"/><numFmt numFmtId="165" formatCode="00000"/>
<numFmt numFmtId="166" formatCode="[Red]0.00&quot; days&quot;"/></numFmts><cellStyleXfs><xf numFmtId="14"/></cellStyleXfs>
<cellXfs>${[0, 14, 164, 165, 166].map((id) => `<xf numFmtId="${id}"/>`).join('')}</cellXfs></styleSheet>`;

/** The parts of a workbook. A cell is text, a number, a boolean, null, or `[attributes, XML]`. */
export function workbookParts(sheets, { isFrom1904 = false, hidden = [] } = {}) {
  const texts = [];
  const cellOf = (cell, address) => {
    if (Array.isArray(cell)) return `<c r="${address}" ${cell[0]}>${cell[1]}</c>`;
    if (typeof cell === 'string') return cellOf(['t="s"', `<v>${texts.push(cell) - 1}</v>`], address);
    return cell === null ? '' : cellOf([typeof cell === 'boolean' ? 't="b"' : '', `<v>${Number(cell)}</v>`], address);
  };
  const rowOf = (cells, index) => {
    const content = cells.map((cell, column) => cellOf(cell, String.fromCharCode(65 + column) + (index + 1))).join('');
    return content && `<row r="${index + 1}">${content}</row>`;
  };
  const relations = (targets) =>
    `<Relationships>${targets.map(([type, target], id) => `<Relationship Id="r${id}" Type="urn:x/${type}" Target="${target}"/>`).join('')}</Relationships>`;
  const names = Object.keys(sheets);
  const listed = names.map(
    (name, id) => `<sheet name="${name}" r:id="r${id}"${hidden.includes(name) ? ' state="hidden"' : ''}/>`,
  );
  const parts = names.map((name, id) => [
    `xl/s${id}.xml`,
    `<worksheet><sheetData>${sheets[name].map(rowOf).join('')}</sheetData></worksheet>`,
  ]);
  return {
    '_rels/.rels': relations([['officeDocument', 'xl/workbook.xml']]),
    'xl/workbook.xml': `<workbook><workbookPr date1904="${isFrom1904}"/><sheets>${listed.join('')}</sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': relations([
      ...names.map((_, id) => ['worksheet', `s${id}.xml`]),
      ['styles', 'styles.xml'],
      ['sharedStrings', '/xl/texts.xml'],
    ]),
    'xl/styles.xml': STYLES,
    'xl/texts.xml': `<sst>${texts.map((text) => `<si><t>${text}</t></si>`).join('')}</sst>`,
    ...Object.fromEntries(parts),
  };
}

export const xlsx = (sheets, options = {}) => zip(workbookParts(sheets, options));
