// Exact amounts, which stay text: made easy to read, and compared without rounding.
import { html } from "./dom.js";
import { position } from "./scale.js";

const NUMBER = /^(-?\d+)(?:([./])(\d+))?$/;

export const grouped = (exact) =>
  NUMBER.test(exact) ? String(exact).replace(/(?<![.\d])\d+/g, (digits) => BigInt(digits).toLocaleString("en-US")) : exact;

function ratio(exact) {
  const [, first, mark, second = ""] = NUMBER.exec(exact) ?? [];
  if (first === undefined) return null;
  return mark === "/" ? [BigInt(first), BigInt(second)] : [BigInt(first + second), 10n ** BigInt(second.length)];
}

// For a fraction, whose size is hard to see: to four places, or to six digits if it is small.
function nearestDecimal(exact) {
  if (!/^-?\d+\/\d+$/.test(exact)) return null;
  const [above, below] = exact.replace("-", "").split("/");
  const places = Math.max(4, 6 + below.length - above.length);
  const scaled = (2n * BigInt(above) * 10n ** BigInt(places) + BigInt(below)) / (2n * BigInt(below));
  const digits = String(scaled).padStart(places + 1, "0");
  return grouped(`${exact.startsWith("-") ? "-" : ""}${digits.slice(0, -places)}.${digits.slice(-places)}`);
}

export const readable = (exact) => (nearestDecimal(exact) ? `about ${nearestDecimal(exact)}` : grouped(exact));

export const amount = (exact) =>
  html("data", { value: exact },
    nearestDecimal(exact) ? [`≈ ${nearestDecimal(exact)}`, html("small", {}, grouped(exact))] : grouped(exact));

export const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

export function compareAmounts(a, b) {
  const [first, second] = [ratio(a), ratio(b)];
  if (first && second) return compare(first[0] * second[1], second[0] * first[1]);
  return compare(position(a), position(b)) || compare(a, b);
}
