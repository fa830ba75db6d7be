// Saving the maps and charts as one PNG.

import { THEME } from "./colours.js";

/** `images` stand for the charts that are no canvases, by their elements. */
export function savePicture(name, field, images = new Map()) {
  const figures = [...document.querySelectorAll("figure, #readouts")].filter((figure) => figure.offsetWidth);
  const boxes = figures.map((figure) => figure.getBoundingClientRect());
  const { fontSize, fontFamily } = getComputedStyle(document.documentElement);
  const em = parseFloat(fontSize);
  const [left, top] = [Math.min(...boxes.map((box) => box.left)) - em / 2, Math.min(...boxes.map((box) => box.top)) - 4 * em];
  const width = Math.max(...boxes.map((box) => box.right)) + em / 2 - left;
  const height = Math.max(...boxes.map((box) => box.bottom)) + em / 2 - top;
  const canvas = Object.assign(document.createElement("canvas"), { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.fillStyle = THEME.panel;
  context.fillRect(0, 0, width, height);
  Object.assign(context, { fillStyle: THEME.text, font: `${em}px ${fontFamily}`, textBaseline: "middle" });
  const time = new Date(1000 * field.t).toJSON() ?? field.t;
  context.fillText(`${name} · run ${field.run} · frame ${field.seq} · ${time}`, em, 1.4 * em, width - 2 * em);
  context.fillText([`Quality: ${field.quality}`, ...field.reasons].join(" · "), em, 2.9 * em, width - 2 * em);
  for (const element of document.querySelectorAll("figure :is(canvas, h2, output, #series span, #series b), .choice [aria-pressed=true], #readouts :is(h2, span, b)")) {
    const box = element.getBoundingClientRect();
    if (!box.width || element.closest(".hint")) continue;
    const style = getComputedStyle(element);
    Object.assign(context, { fillStyle: style.color, font: `${style.fontWeight} ${style.fontSize} ${fontFamily}` });
    if (element.tagName === "CANVAS") context.drawImage(element, box.left - left, box.top - top, box.width, box.height);
    else context.fillText(element.textContent, box.left - left, box.top + box.height / 2 - top, box.width);
  }
  for (const [element, image] of images) {
    const box = element.getBoundingClientRect();
    context.drawImage(image, box.left - left, box.top - top, box.width, box.height);
  }
  canvas.toBlob((blob) => {
    const download = `${name.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 60)}-${field.seq}.png`;
    const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  });
}
