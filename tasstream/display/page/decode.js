// The server's binary messages; `pack_for_page` in display/encoding.py writes them.

/** The head, with `rows` as a list of typed arrays, and the named arrays put into its `field`. */
export function decode(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const update = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  const [count, columns] = update.rows;
  const table = new Float64Array(buffer, 4 + length, count * columns);
  update.rows = Array.from({ length: count }, (_, i) => table.subarray(i * columns, (i + 1) * columns));
  let offset = table.byteOffset + table.byteLength;
  for (const [name, size] of Object.entries(update.arrays)) {
    update.field[name] = new Float32Array(buffer, offset, size);
    offset += 4 * size;
  }
  return update;
}
