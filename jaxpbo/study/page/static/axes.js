// Scales and ticks.

export const scale = ([low, high], from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

// Round numbers that span a range, each with as many digits as tell it from the next.
export function ticks([low, high], wanted = 4, least = 0) {
  if (low === high) [low, high] = [low - (Math.abs(low) / 100 || 1), high + (Math.abs(high) / 100 || 1)];
  const rough = Math.max((high - low) / wanted, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * (1 - 1e-9));
  const [first, last] = [Math.floor(low / step + 1e-9), Math.ceil(high / step - 1e-9)];
  const size = Math.max(Math.abs(first), Math.abs(last)) * step;
  const decimals = -Math.floor(Math.log10(step) + 1e-9);
  const digits = Math.min(Math.max(Math.floor(Math.log10(size) + 1e-9) + decimals, 0), 15);
  const text = (value) => (size >= 1e6 || size < 1e-3 ? (value ? value.toExponential(digits).replace("+", "") : "0") : value.toFixed(Math.max(decimals, 0)));
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step).map((value) => ({ value, label: text(value).replace(/^-/, "−") }));
}

export const spanOf = (marks) => [marks[0].value, marks.at(-1).value];
