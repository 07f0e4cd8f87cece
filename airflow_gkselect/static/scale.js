// Where a value sits on an axis. Only positions are approximate; every figure shown is the report's own text.
export function position(text) {
  if (/^-?inf$/.test(text)) return text === "inf" ? Infinity : -Infinity;
  const duration = /^(-)?P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?$/.exec(text);
  if (duration) return [86400, 3600, 60, 1].reduce((sum, unit, i) => sum + unit * (duration[i + 2] ?? 0), 0) * (duration[1] ? -1 : 1);
  if (/^\d{4}-\d\d-/.test(text)) return Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text);
  const [numerator, denominator = 1] = text.split("/");
  return numerator / denominator || 0;
}

function roundTicks(low, high) {
  const largest = Math.max(Math.abs(low), Math.abs(high));
  if (!(largest > 1e-6 && largest < 1e15 && high - low > largest * 1e-6)) return null;
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10, 20].map((factor) => factor * power).find((size) => (high - low) / size <= 5);
  const first = Math.floor(low / step);
  const digits = { maximumFractionDigits: Math.max(0, -Math.floor(Math.log10(step))) };
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, index) => (first + index) * step)
    .map((at) => [at, (at + 0).toLocaleString("en-US", digits)]);
}

export function scale(texts, type, start, end) {
  const finite = texts.map((text) => [position(text), text]).filter(([at]) => Number.isFinite(at));
  finite.sort(([a], [b]) => a - b);
  const ends = finite.length ? [finite[0], finite.at(-1)] : [[0, "0"], [0, "0"]];
  const ticks = (!/^(date|timestamp|interval)/.test(type) && roundTicks(ends[0][0], ends[1][0])) || ends;
  const [low, high] = [ticks[0][0] / 2, ticks.at(-1)[0] / 2];
  const isOff = (at) => at < Math.min(2 * low, ends[0][0]) || at > Math.max(2 * high, ends[1][0]);
  const within = (at) => (high > low ? Math.min(Math.max((at / 2 - low) / (high - low), 0), 1) : 0.5);
  const share = (at) => (isOff(at) ? 0.5 + Math.sign(at / 2 - low) * 0.526 : within(at));
  const place = (at) => start + (end - start) * share(at);
  return { of: (text) => place(position(text)), ticks: [...new Map(ticks)].map(([at, text]) => [place(at), text]) };
}
