/** What the model is shown of a result that is too large to send. */
import { parse } from 'csv-parse/sync';
import { clip, clipToBytes, endOf, grouped } from '../policy/text.js';

const USUAL_ROWS = 5;
/** Bytes. A row that is cut shorter than this shows nothing. */
const SHORTEST_ROW = 24;
const SHOWN_COLUMNS = 50;
/** Characters. Parsing more would take more memory than a preview is worth. */
const LARGEST_PARSED = 4_000_000;

interface Table {
  format: string;
  rows: number;
  columns: string[];
  sample: string[];
}

/** A table's shape and as many of its first rows as fit `asTable`, or else both ends of the text in about `bytes`. */
export function previewOf(text: string, bytes: number, asTable = { rows: USUAL_ROWS, bytes }): string {
  const room = Math.floor(asTable.bytes * 0.7);
  const table = tableIn(text, Math.min(asTable.rows, Math.max(USUAL_ROWS, Math.floor(room / SHORTEST_ROW))));
  if (!table) return bothEnds(text, bytes);
  const { format, rows, columns, sample } = table;
  const more = columns.length > SHOWN_COLUMNS ? `, and ${grouped(columns.length - SHOWN_COLUMNS)} more` : '';
  const names = clipToBytes(columns.slice(0, SHOWN_COLUMNS).join(', '), Math.floor(bytes / 4));
  const each = Math.floor(room / sample.length);
  return [
    `${format} with ${grouped(rows)} rows.`,
    ...(columns.length > 0 ? [`Columns: ${names}${more}`] : []),
    sample.length === 1 ? 'The first row:' : `The first ${sample.length} rows:`,
    ...sample.map((row) => clip(row, Math.max(2, clipToBytes(row, each).length))),
  ].join('\n');
}

function bothEnds(text: string, bytes: number): string {
  const half = Math.floor(bytes / 2);
  const start = clipToBytes(text, half);
  // Cutting the reversed end gives the longest tail that fits.
  const end = endOf(text, clipToBytes([...endOf(text, half)].reverse().join(''), half).length);
  const head = start.lastIndexOf('\n') > start.length / 2 ? start.slice(0, start.lastIndexOf('\n') + 1) : start;
  const tail = end.indexOf('\n') < end.length / 2 ? end.slice(end.indexOf('\n') + 1) : end;
  const left = text.slice(head.length, text.length - tail.length);
  const from = countLines(`${head}x`);
  const lines = `lines ${grouped(from)} to ${grouped(from + countLines(left) - 1)}`;
  return `${head.replace(/\n$/, '')}\n[${grouped(left.length)} characters left out: ${lines}]\n${tail}`;
}

function tableIn(whole: string, sampleRows: number): Table | undefined {
  const text = whole.trim();
  if (text.length > LARGEST_PARSED) return undefined;
  try {
    const table = /^[[{]/.test(text) ? jsonTable(text, sampleRows) : delimitedTable(text, sampleRows);
    return table && table.rows > USUAL_ROWS ? table : undefined;
  } catch {
    return undefined;
  }
}

function jsonTable(text: string, sampleRows: number): Table | undefined {
  const isLines = /^(\{.*\}|\[.*\])\r?\n\s*[[{]/.test(text);
  const lines = isLines ? text.split(/\r?\n/).filter((line) => line.trim() !== '') : [];
  const rows: unknown = isLines ? lines.map((line) => JSON.parse(line)) : JSON.parse(text);
  if (!Array.isArray(rows)) return undefined;
  const columns = new Set<string>();
  for (const row of rows) if (row?.constructor === Object) for (const name of Object.keys(row)) columns.add(name);
  const sample = isLines ? lines.slice(0, sampleRows) : rows.slice(0, sampleRows).map(exactJson);
  // Parsing rounds a long number, and the model would take the rounded id for the real one.
  if (sample.includes(undefined)) return undefined;
  return {
    format: isLines ? 'JSON Lines' : 'A JSON array',
    rows: rows.length,
    columns: [...columns],
    sample: sample.map(String),
  };
}

function exactJson(row: unknown): string | undefined {
  let exact = true;
  const json = JSON.stringify(row, (_key, value) => {
    if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) exact = false;
    return value;
  });
  return exact ? json : undefined;
}

/** Only where every row has the same fields, under a header of distinct names: a log full of commas is not a table. */
function delimitedTable(text: string, sampleRows: number): Table | undefined {
  const header = /^.*/.exec(text)?.[0] ?? '';
  const [delimiter = ','] = ['\t', ',', ';'].sort((a, b) => header.split(b).length - header.split(a).length);
  if (!header.includes(delimiter)) return undefined;
  const kept: string[][] = [];
  let records = 0;
  const keep = (record: string[]): null => {
    if (records++ <= sampleRows) kept.push(record);
    return null;
  };
  parse(text, {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    skip_empty_lines: true,
    skip_records_with_empty_values: true,
    ltrim: delimiter !== '\t',
    relax_quotes: true,
    on_record: keep,
  });
  const [columns = [], ...sample] = kept;
  const isName = (name: string): boolean => name.length <= 60 && !/^\s*\d+[-:.]\d/.test(name);
  if (new Set(columns).size < columns.length || !columns.every(isName)) return undefined;
  return {
    format: delimiter === '\t' ? 'TSV' : 'CSV',
    rows: records - 1,
    columns,
    sample: sample.map((row) => JSON.stringify(row)),
  };
}

function countLines(text: string): number {
  let lines = text.endsWith('\n') ? 0 : 1;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lines++;
  return lines;
}
