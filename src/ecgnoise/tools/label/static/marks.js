// The noisy intervals of the window in view, in seconds from the start of its file.

// Anything shorter is a click, or a slip of the hand.
const SHORTEST_DRAG_PX = 5;

export class Marks {
  intervals = [];
  #layer;
  #span = [0, 1];
  #drag = null;
  #editable;
  #changed;

  /** `editable` says whether the marks may be changed just now; without it they are only shown. */
  constructor(paper, editable = null, changed = () => {}) {
    this.#layer = paper.querySelector(".marks");
    [this.#editable, this.#changed] = [editable, changed];
    if (!editable) return;
    paper.addEventListener("pointerdown", (event) => {
      if (event.button || !event.isPrimary || event.target.closest("button") || !editable()) return;
      paper.setPointerCapture(event.pointerId);
      this.#drag = { from: event.clientX, to: event.clientX };
    });
    paper.addEventListener("pointermove", (event) => {
      if (!this.#drag || !event.isPrimary) return;
      this.#drag.to = event.clientX;
      this.#render();
    });
    paper.addEventListener("pointerup", () => this.finishDrag());
    paper.addEventListener("pointercancel", () => this.show(this.#span, this.intervals));
  }

  show(span, intervals) {
    [this.#span, this.intervals, this.#drag] = [span, intervals, null];
    this.#render();
  }

  finishDrag() {
    if (this.#drag) this.#edit(this.#withDrag());
  }

  remove(index = this.intervals.length - 1) {
    if (this.#editable()) this.#edit(this.intervals.filter((_, at) => at !== index));
  }

  #edit(intervals) {
    this.show(this.#span, intervals);
    this.#changed();
  }

  /** Return the intervals with the dragged one last, joined to those that it touches. */
  #withDrag() {
    if (!this.#drag || Math.abs(this.#drag.to - this.#drag.from) < SHORTEST_DRAG_PX) return this.intervals;
    const [start, end] = [this.#drag.from, this.#drag.to].map((x) => this.#timeAt(x)).sort((a, b) => a - b);
    if (end - start < 0.005) return this.intervals;
    const touches = ([from, to]) => from <= end && to >= start;
    const joined = [start, end, ...this.intervals.filter(touches).flat()];
    return [...this.intervals.filter((each) => !touches(each)), [Math.min(...joined), Math.max(...joined)]];
  }

  #timeAt(x) {
    const { left, width } = this.#layer.getBoundingClientRect();
    const [start, end] = this.#span;
    const seconds = Math.round((start + ((x - left) / width) * (end - start)) * 100) / 100;
    return Math.min(Math.max(seconds, start), end);
  }

  #render() {
    const [first, last] = this.#span;
    const percent = (seconds) => `${(100 * seconds) / (last - first)}%`;
    const marks = this.#withDrag().map(([start, end], index) => {
      const mark = Object.assign(document.createElement("div"), { className: "mark" });
      Object.assign(mark.style, { left: percent(start - first), width: percent(end - start) });
      mark.append(Object.assign(document.createElement("span"), { textContent: `${(end - start).toFixed(1)} s` }));
      if (this.#editable && !this.#drag) {
        const remove = { textContent: "×", ariaLabel: "Remove this mark", onclick: () => this.remove(index) };
        mark.append(Object.assign(document.createElement("button"), remove));
      }
      return mark;
    });
    this.#layer.replaceChildren(...marks);
  }
}
