// An instrument for `tasstream serve two-line`: node sender.js [ENDPOINT]
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { encode } from "@msgpack/msgpack";
import { Publisher } from "zeromq";

// Replace this with your digitiser: integrated absorbance in cm⁻¹, as [features][beams].
// These are made up: a plume at 1500 K around x = 1 cm, y = -0.5 cm, with 10% water in its middle.
function acquire() {
  const waterCm = [0, 45, 90, 135].flatMap((degrees) => {
    const sin = Math.sin((degrees * Math.PI) / 180);
    const cos = Math.cos((degrees * Math.PI) / 180);
    const spacing = 1.25 * (Math.abs(sin) + Math.abs(cos));
    return Array.from({ length: 8 }, (_, beam) => {
      const distance = (beam - 3.5) * spacing - (-1 * sin - 0.5 * cos);
      return 0.1 * Math.sqrt(2 * Math.PI) * 1.5 * Math.exp(-0.5 * (distance / 1.5) ** 2);
    });
  });
  const noise = () => 1 + 0.01 * (Math.random() - 0.5);
  return [0.0147, 0.016].map((strength) => waterCm.map((cm) => strength * cm * noise()));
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
