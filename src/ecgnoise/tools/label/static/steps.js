// The page does one thing at a time, and offers to try it again if the server fails.

import { Failure } from "./server.js";
import * as view from "./view.js";

// Nobody judges a window sooner. A verdict within this time is a double tap, or a key that bounced.
const GLANCE_MS = 300;

let busy = false;
let glance = null;
let again = null;
const waiting = [];

export const isBusy = () => busy;
export const isSeen = () => glance === null;
export const retry = () => again?.();

/** Start the moment in which a new window takes no verdict. */
export function justShown() {
  clearTimeout(glance);
  glance = setTimeout(() => {
    glance = null;
    view.showBusy(busy);
  }, GLANCE_MS);
}

/** Run a step. One that is asked for meanwhile is dropped: it would judge a window not yet seen. */
export async function attempt(step, consequence) {
  if (busy) return;
  view.showBusy((busy = true));
  view.hideTrouble();
  again = () => attempt(step, consequence);
  const slow = setTimeout(() => view.showMessage("Waiting for the server…"), 600);
  try {
    await step();
    again = null;
  } catch (failure) {
    if (!(failure instanceof Failure)) throw failure;
    view.showMessage("");
    if (failure.isFinal) view.showTrouble(failure.message, "", ["Go to my queue", () => location.assign("./")]);
    else view.showTrouble(failure.message, failure.consequence ?? consequence, ["Try again", retry]);
  } finally {
    clearTimeout(slow);
    busy = false;
    view.showBusy(!isSeen());
    if (view.byId("saved").textContent.endsWith("…")) view.showMessage("");
  }
  while (waiting.length && !busy) waiting.shift()();
}

/** End a step that has gone through by showing what comes next. If that fails, only that is tried again. */
export async function goOn(showNext, hideWindow) {
  try {
    await showNext();
  } catch (failure) {
    hideWindow();
    again = () => attempt(() => goOn(showNext, hideWindow));
    failure.consequence = "Your answers so far are saved.";
    throw failure;
  }
}

export function whenFree(action) {
  if (busy) waiting.push(action);
  else action();
}
