// The decisions file. A spreadsheet that opens it must not take anyone's text for a formula.

const FORMULA = /^\s*[=+\-@]/;
const BYTE_ORDER_MARK = "\uFEFF"; // or Excel misreads accents

const quoted = (text) => (/[",;\t\r\n]|^\s/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);

/** Names must still match the table's, and the reader drops the space. */
const nameCell = (name) => quoted(FORMULA.test(name) ? ` ${name}` : name);
const reasonCell = (reason) => quoted(FORMULA.test(reason) ? `'${reason}` : reason);

/** A reason as it was typed, from its cell in a downloaded file. */
export const reasonIn = (cell) =>
  cell.startsWith("'") && FORMULA.test(cell.slice(1)) ? cell.slice(1) : cell;

export function decisionsFile(lines, groupColumns) {
  const header = ["column", "from", "to", "decision", "reason", ...groupColumns.map(nameCell)];
  const rows = lines.map(({ column, first, last, decision, reason, group }) => [
    nameCell(column),
    first,
    last,
    decision,
    reasonCell(reason),
    ...groupColumns.map((name) => nameCell(group[name] ?? "")),
  ]);
  return BYTE_ORDER_MARK + [header, ...rows].map((cells) => `${cells.join(",")}\n`).join("");
}
