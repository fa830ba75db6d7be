// Draws a service's temperature as text, twice a second: node display.js [ENDPOINT]
import { decode } from "@msgpack/msgpack";
import { Subscriber } from "zeromq";

const SHADES = " .:-=+*#%@";

// A DataView, because the bytes need not be aligned as a Float32Array wants them.
function unpackArray({ shape: [ny, nx], data }) {
  const view = new DataView(data.buffer, data.byteOffset, data.byteLength);
  return Array.from({ length: ny }, (_, row) =>
    Array.from({ length: nx }, (_, column) => view.getFloat32(4 * (row * nx + column), true)),
  );
}

function draw(field) {
  const temperature = unpackArray(field.temperature);
  const fraction = unpackArray(field.mole_fraction);
  const peak = temperature.flat().reduce((most, t) => (t > most ? t : most), 0); // NaN never wins
  const row = temperature.findIndex((values) => values.includes(peak));
  const column = temperature[row].indexOf(peak);
  const shade = (t) => SHADES[Math.round(((SHADES.length - 1) * t) / peak)] ?? " ";
  const rows = temperature.filter((_, i) => i % 2 === 0).reverse(); // row 0 is the lowest y
  console.log(rows.map((values) => values.map(shade).join("")).join("\n"));
  console.log(
    `frame ${field.seq} is ${field.quality}: ${peak.toFixed(0)} K at row ${row},`,
    `column ${column}, where the mole fraction is ${fraction[row][column].toFixed(3)}`,
  );
  field.reasons.forEach((reason) => console.log(`  ${reason}`));
}

const socket = new Subscriber({ linger: 0 });
socket.connect(process.argv[2] ?? "tcp://127.0.0.1:5556");
socket.subscribe();
let drawn = -Infinity;
for await (const [bytes] of socket) {
  const message = decode(bytes);
  if (message.type === "field" && performance.now() - drawn > 500) {
    drawn = performance.now();
    draw(message);
  } else if (message.type === "status") {
    const counters = ["published", "rejected", "dropped", "lost"];
    console.log(counters.map((name) => `${name} ${message[name]}`).join(", "));
  }
}
