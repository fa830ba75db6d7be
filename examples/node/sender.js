// An instrument for `tasstream serve two-line`: node sender.js [ENDPOINT]
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { encode } from "@msgpack/msgpack";
import { Publisher } from "zeromq";

// What a beam reads from a flame with 1800 K and 12% water at x = 1 cm, y = -0.5 cm.
function madeUpReading([strengthAt1500, energy], beam) {
  const angle = (Math.floor(beam / 8) * Math.PI) / 4;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const across = ((beam % 8) - 3.5) * 1.25 * (Math.abs(cos) + Math.abs(sin));
  let sum = 0;
  for (let along = -6.99; along < 7; along += 0.02) {
    const [x, y] = [along * cos - across * sin, along * sin + across * cos];
    if (Math.abs(x) > 5 || Math.abs(y) > 5) continue;
    const flame = Math.exp(-((x - 1) ** 2 + (y + 0.5) ** 2) / 10);
    const kelvin = 800 + 1000 * flame;
    const change = (1500 / kelvin) ** 3.1 * Math.exp(1.4388 * energy * (1 / 1500 - 1 / kelvin));
    sum += 0.02 * strengthAt1500 * change * (0.04 + 0.08 * flame);
  }
  return sum * (1 + 0.01 * (Math.random() - 0.5));
}

// Replace this with your digitiser: integrated absorbance in cm⁻¹, as [features][beams].
function acquire() {
  const features = [
    [0.0147, 1045],
    [0.016, 1793],
  ];
  return features.map((feature) => Array.from({ length: 32 }, (_, i) => madeUpReading(feature, i)));
}

function packArray(rows) {
  const values = rows.flat();
  const data = Buffer.alloc(4 * values.length);
  values.forEach((value, i) => data.writeFloatLE(value, 4 * i));
  return { dtype: "<f4", shape: [rows.length, rows[0].length], data };
}

const socket = new Publisher({ linger: 0 });
await socket.bind(process.argv[2] ?? "tcp://127.0.0.1:5555");
const run = randomUUID(); // new at each start, since seq starts again
for (let seq = 0; ; seq++) {
  const absorbance = packArray(acquire());
  await socket.send(encode({ type: "frame", v: 1, run, seq, t: Date.now() / 1000, absorbance }));
  await sleep(10);
}
