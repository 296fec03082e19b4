// The keys, and the choices that the browser remembers.

import { byId } from "./view.js";

const DEFAULTS = { gain: "10", around: "10" };

export function restoreChoices() {
  for (const [id, usual] of Object.entries(DEFAULTS)) {
    const select = byId(id);
    select.value = usual;
    try {
      select.value = localStorage.getItem(id) ?? usual;
      select.addEventListener("change", () => localStorage.setItem(id, select.value));
    } catch {
      // A browser that stores nothing starts from the defaults each time.
    }
    if (!select.value) select.value = usual;
  }
}

export function listenForKeys(marks) {
  const shortcuts = {
    z: () => byId("undo").click(),
    backspace: () => marks.remove(),
    delete: () => marks.remove(),
    l: (event) => step("lead", event.shiftKey ? -1 : 1, true),
    s: () => step("around", 1, true),
    "+": () => step("gain", 1),
    "=": () => step("gain", 1),
    "-": () => step("gain", -1),
    n: () => byId("note").focus(),
    g: () => byId("go").click(),
    arrowleft: () => byId("before").click(),
    arrowright: () => byId("after").click(),
  };
  document.addEventListener("keydown", (event) => {
    if (byId("jump").open) return;
    if (event.target === byId("note")) {
      if (["Enter", "Escape"].includes(event.key) && !event.isComposing) event.target.blur();
      return;
    }
    const key = keyOf(event);
    if (event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z")) return;
    const verdict = [...document.querySelectorAll("[data-key]")].find((button) => button.dataset.key === key);
    const action = verdict ? () => verdict.click() : shortcuts[key];
    // A key that is held down must not label windows that nobody has looked at.
    if (action || (event.repeat && key === "enter")) event.preventDefault();
    if (action && !event.repeat) action(event);
  });
}

/** Go by a key's place where its sign would fail: French keyboards' digits, and other alphabets. */
function keyOf({ key, code }) {
  const byPlace = /^Digit([1-5])$/.exec(code) ?? (/^[^ -~]$/.test(key) && /^Key(.)$/.exec(code));
  return (byPlace && key !== "+" ? byPlace[1] : key).toLowerCase();
}

function step(id, by, wrap = false) {
  const select = byId(id);
  const index = wrap ? (select.selectedIndex + by + select.length) % select.length : select.selectedIndex + by;
  if (!select.options[index]) return;
  select.selectedIndex = index;
  select.dispatchEvent(new Event("change"));
}
