// The dialog that goes to a time in a file.

import { clock } from "./paper.js";
import { ask, Failure } from "./server.js";
import { byId } from "./view.js";

/** `inView` returns the window that is shown, if any, and `go` is given the number of the one that was found. */
export function offerJumps(inView, go) {
  const [dialog, file, time] = ["jump", "jump-file", "jump-time"].map(byId);
  const complain = (text) => (byId("jump-trouble").textContent = text);
  async function suggest(containing) {
    const names = await ask("GET", `files?${new URLSearchParams({ containing })}`).catch(() => []);
    byId("jump-files").replaceChildren(...names.map((name) => new Option(name, name)));
    return names;
  }

  byId("go").onclick = async () => {
    const shown = inView();
    file.value = shown?.file ?? "";
    time.value = clock(shown?.start_s ?? 0);
    complain("");
    dialog.showModal();
    time.select();
    const [first = ""] = await suggest("");
    file.value ||= first;
  };
  file.oninput = () => suggest(file.value);
  byId("jump-cancel").onclick = () => dialog.close();
  dialog.querySelector("form").onsubmit = async (event) => {
    event.preventDefault();
    const seconds = secondsIn(time.value);
    if (seconds === null) return complain("Write the time as 2:01:05, as 1:05, or in seconds.");
    try {
      const found = await ask("GET", `find?${new URLSearchParams({ file: file.value, at_s: seconds })}`);
      dialog.close();
      go(found.window);
    } catch (failure) {
      if (!(failure instanceof Failure)) throw failure;
      complain(failure.message);
    }
  };
}

function secondsIn(text) {
  if (!/^\s*\d+(:[0-5]?\d){0,2}(\.\d+)?\s*$/.test(text)) return null;
  return text.split(":").reduce((total, part) => 60 * total + Number(part), 0);
}
