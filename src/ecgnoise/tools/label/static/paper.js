// Drawing an ECG on its paper: 25 mm a second, in square millimetres.

const MM_PER_S = 25;
const WINDOW_S = 10;
const MARGIN_MM = 10; // For the calibration pulse.
const AXIS_PX = 20;
const GAINS = [80, 40, 20, 10, 5, 2.5, 1, 0.5, 0.1];
const INK = "#16202a";
const SOFT = "#566472";

/** Draw a window at `gain` mm/mV, or "fit". Return the gain used, and what the picture cannot show. */
export function drawWindow(paper, trace, gain) {
  const { pen, width, height } = prepared(paper.querySelector("canvas"));
  const bottom = height - AXIS_PX;
  const mm = width / (MARGIN_MM + WINDOW_S * MM_PER_S);
  const x = (seconds) => (MARGIN_MM + (seconds - trace.start_s) * MM_PER_S) * mm;
  const samples = samplesOf(trace);
  const [low, high] = extent(samples);
  if (gain === "fit") gain = GAINS.find((each) => (high - low) * each * mm <= 0.95 * bottom) ?? GAINS.at(-1);
  const perMv = gain * mm;
  const zero = baseline(low * perMv, high * perMv, bottom);

  pen.fillStyle = "#fffbfa";
  pen.fillRect(0, 0, width, bottom);
  if (mm >= 2.5) grid(pen, width, bottom, zero, mm, "#f9e6e3");
  grid(pen, width, bottom, zero, 5 * mm, "#edbab4");
  for (let second = 0; second < WINDOW_S; second += width < 500 ? 2 : 1) {
    caption(pen, clock(trace.start_s + second), x(trace.start_s + second), height - 5, "center");
  }
  pen.beginPath();
  pen.rect(0, 0, width, bottom);
  pen.clip();
  pen.beginPath();
  for (const [atMm, mv] of [[1, 0], [2.5, 0], [2.5, 1], [7.5, 1], [7.5, 0], [9, 0]]) {
    pen.lineTo(atMm * mm, zero - mv * perMv);
  }
  stroke(pen, SOFT, 1.2);
  line(pen, samples, x(trace.start_s), x(trace.end_s), zero, perMv);
  stroke(pen, INK, width < 900 ? 1.1 : 1.4);

  for (const { style } of paper.querySelectorAll(".marks, .stored")) {
    style.left = `${x(trace.start_s)}px`;
    style.right = `${width - x(trace.end_s)}px`;
  }
  return { gain, overflows: (high - low) * perMv > bottom, hasGaps: samples.some(Number.isNaN) };
}

/** Draw the signal around a window, scaled to fit, with the window picked out. */
export function drawSurroundings(canvas, trace, window) {
  const { pen, width, height } = prepared(canvas);
  const bottom = height - AXIS_PX + 4;
  const x = (seconds) => ((seconds - trace.start_s) / (trace.end_s - trace.start_s)) * width;
  const samples = samplesOf(trace);
  const [low, high] = extent(samples);
  const perMv = (0.9 * bottom) / Math.max(high - low, 0.5);
  pen.fillStyle = "#f3f5f8";
  pen.fillRect(0, 0, width, bottom);
  pen.fillStyle = "#d9e8f6";
  pen.fillRect(x(window.start_s), 0, x(window.end_s) - x(window.start_s), bottom);
  line(pen, samples, 0, width, bottom / 2 + ((low + high) / 2) * perMv, perMv);
  stroke(pen, "#3c4b5a", 1 / devicePixelRatio);
  const middle = x((window.start_s + window.end_s) / 2);
  caption(pen, "this window", middle, height - 3, "center");
  if (middle > 90) caption(pen, clock(trace.start_s), 0, height - 3, "left");
  if (middle < width - 90) caption(pen, clock(trace.end_s), width, height - 3, "right");
}

/** Return seconds from the start of the file as 1:05 or 2:01:05. */
export function clock(seconds) {
  const whole = Math.round(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const padded = (number) => String(number).padStart(2, "0");
  return `${hours ? `${hours}:${padded(minutes)}` : minutes}:${padded(whole % 60)}`;
}

function prepared(canvas) {
  // A canvas that has no room yet would give the grid a step of zero.
  const [width, height] = [Math.max(canvas.clientWidth, 50), canvas.clientHeight];
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  // This keeps the drawing off the GPU, which is slow at long paths, and far slower where it is emulated.
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}

function samplesOf(trace) {
  const signs = atob(trace.samples);
  const bytes = new Uint8Array(signs.length);
  // Several times as fast as Uint8Array.from.
  for (let index = 0; index < bytes.length; index++) bytes[index] = signs.charCodeAt(index);
  return new Float32Array(bytes.buffer);
}

function extent(samples) {
  let [low, high] = [0, 0];
  for (const value of samples) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

/** Keep the median a little below the middle, and move it only as far as the trace needs to stay on the paper. */
function baseline(lowPx, highPx, bottom) {
  const usual = 0.6 * bottom;
  if (highPx - lowPx > bottom) return usual;
  const air = Math.min(4, (bottom - highPx + lowPx) / 2);
  return Math.min(Math.max(usual, highPx + air), bottom + lowPx - air);
}

function grid(pen, width, bottom, zero, step, colour) {
  // On whole device pixels, or the lines would blur unevenly.
  const sharp = (place) => Math.round(place * devicePixelRatio) / devicePixelRatio;
  const thickness = 1 / devicePixelRatio;
  pen.fillStyle = colour;
  for (let x = 0; x <= width + 1; x += step) pen.fillRect(Math.min(sharp(x), width - thickness), 0, thickness, bottom);
  for (let y = zero % step; y < bottom; y += step) pen.fillRect(0, sharp(y), width, thickness);
}

function line(pen, samples, left, right, zero, perMv) {
  const step = (right - left) / samples.length;
  pen.beginPath();
  samples.forEach((value, index) => {
    if (Number.isNaN(value)) return;
    const place = [left + index * step, zero - value * perMv];
    if (index && Number.isNaN(samples[index - 1])) pen.moveTo(...place);
    else pen.lineTo(...place);
  });
}

function stroke(pen, colour, width) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "bevel" });
  pen.stroke();
}

function caption(pen, text, x, y, textAlign) {
  Object.assign(pen, { fillStyle: SOFT, font: "11px system-ui, sans-serif", textAlign });
  pen.fillText(text, x, y);
}
