// The labelling page. It moves on only once the server has said that the answer is saved.

import { listenForKeys, restoreChoices } from "./controls.js";
import { draftFor, draftFrom, keepDraft, keepPlace, leftAt, marksOn, updated } from "./drafts.js";
import { offerJumps } from "./jump.js";
import { Marks } from "./marks.js";
import { ask, windowOf } from "./server.js";
import { attempt, goOn, isBusy, isSeen, justShown, retry, whenFree } from "./steps.js";
import * as view from "./view.js";

const { byId } = view;
const POLL_MS = 3000;
const CONFLICT = 409;
const UNOPENED = "That window cannot be shown.";

let standing = null;
let current = null; // The window in view.
// Null while the window is the queue's. For one that the rater chose: its stored answers, and `onward`, which
// says what follows it: "time", the name of one of the expert's lists, or "" for the queue.
let visit = null;
let draft = null;
let lead = ""; // The choice of a rater who works alone, if it is not the usual one.
let unconfirmed = null; // An answer that the server may or may not have stored.
let poll;
const visited = new Map(); // The `onward` of each chosen window that was judged, for an undo to go back to.

const marks = new Marks(byId("paper"), () => !isBusy() && current !== null && !visit?.refusal, remember);
const fetchWindow = (id, onLead = lead) => windowOf(id, onLead, byId("around").value);
const answerInView = () => ({ lead: current.lead, noisy: marks.intervals, note: byId("note").value });

function remember() {
  if (!current) return;
  draft = updated(draft, answerInView());
  keepDraft(current.id, draft.marks.length || draft.note ? draft : null);
}

function setStanding(next) {
  standing = next;
  view.showStanding(standing);
}

/** Show a window: the queue's if `onward` is null, else one that the rater chose. */
async function show(id, onward = null) {
  const chosen = onward === null ? null : { ...(await ask("GET", `windows/${id}/answers`)), onward };
  const kept = (!chosen?.refusal && draftFor(id)) || (chosen?.own && draftFrom(chosen.own));
  current = await fetchWindow(id, kept?.lead);
  [visit, draft] = [chosen, kept];
  clearTimeout(poll);
  byId("note").value = draft?.note ?? "";
  paint();
  justShown();
  setPlace(visit && { id, onward });
}

function paint() {
  view.showWindow(current, visit, draft);
  marks.show([current.start_s, current.end_s], marksOn(current.lead, draft));
}

/** Keep a chosen window in the address, for a reload. */
function setPlace(place) {
  keepPlace(place);
  history.replaceState(null, "", place ? `?${new URLSearchParams({ window: place.id, then: place.onward })}` : "./");
}

function clear(part) {
  current = visit = null;
  view.showPart(part);
}

async function showQueue() {
  clearTimeout(poll);
  const [id, ...coming] = standing.queue;
  if (id === undefined) {
    clear(standing.waiting ? "waiting" : "finished");
    setPlace(null);
    if (standing.waiting) poll = setTimeout(() => whenFree(() => current || resume()), POLL_MS);
    return;
  }
  await show(id);
  // After the paint, which must not wait for this.
  requestAnimationFrame(() => setTimeout(() => coming.forEach((each) => fetchWindow(each))));
}

async function showNext({ id, after }, onward) {
  if (!onward) return showQueue();
  if (onward === "time") return after ? show(after, onward) : showQueue();
  const open = await ask("GET", `unsettled?${new URLSearchParams({ kind: onward, after: id })}`);
  if (open.length) return show(open[0], onward);
  view.showMessage(`Saved: ${view.verdictName(standing.last.verdict)}. The list is done.`);
  return showQueue();
}

function resume(place = null) {
  return attempt(async () => {
    setStanding(await ask("GET", "standing"));
    await (place ? show(place.id, place.onward) : showQueue());
    if (!standing.done && current) view.showWelcome();
  }, "Check that ecgnoise label is running.");
}

function goTo(id, onward) {
  view.showMessage("");
  whenFree(() => attempt(() => show(id, onward), UNOPENED));
}

/** Send an answer, and return its line in the history. To send the same one again is harmless. */
async function send(id, answer) {
  unconfirmed = { id, answer };
  byId("undo").disabled = false;
  try {
    const next = await ask("PUT", `windows/${id}/answer`, answer);
    unconfirmed = null;
    setStanding(next);
    return next.change;
  } catch (failure) {
    if (failure.isFinal) unconfirmed = null;
    throw failure;
  }
}

function judge(button) {
  if (!current) return retry();
  if (!isSeen() || visit?.refusal) return;
  marks.finishDrag();
  const { verdict } = button.dataset;
  attempt(async () => {
    const [judged, onward] = [current, visit?.onward];
    const answer = { verdict, ...answerInView(), saw_others: Boolean(visit?.others.length) };
    button.classList.add("pressed");
    try {
      // If this tab's last try did arrive, that is the answer to replace.
      const earlier = unconfirmed?.id === judged.id && unconfirmed;
      if (earlier) answer.replaces = await send(earlier.id, earlier.answer);
      await send(judged.id, { replaces: visit?.own?.change, ...answer });
    } catch (failure) {
      if (failure.status !== CONFLICT) throw failure;
      return await refused(judged.id, onward, failure.message);
    } finally {
      button.classList.remove("pressed");
    }
    keepDraft(judged.id, null);
    visited.set(judged.id, onward);
    view.showMessage(`Saved: ${view.verdictName(verdict)}`);
    await goOn(() => showNext(judged, onward), clear);
  }, "This answer is not confirmed as saved, so the window stays.");
}

/** Another tab or rater was first. The draft is kept, so the rater can still compare the two. */
async function refused(id, onward, why) {
  setStanding(await ask("GET", "standing"));
  view.showMessage("");
  await goOn(() => (onward === undefined ? showQueue() : show(id, onward)), clear);
  view.showTrouble("Not saved.", why, onward === undefined && ["Show that window", () => goTo(id, "")]);
}

function undo() {
  if (!unconfirmed && !standing?.last) return;
  attempt(async () => {
    // The rater means the answer just given, even if its reply was lost; only once it is stored is that sure.
    if (unconfirmed) {
      const { id, answer } = unconfirmed;
      if (id === current?.id) visited.set(id, visit?.onward);
      const change = await send(id, answer);
      standing.last = { window: id, verdict: answer.verdict, change };
    }
    const { window: id, verdict, change } = standing.last;
    let next;
    try {
      next = await ask("DELETE", `windows/${id}/answer?change=${change}`);
    } catch (failure) {
      if (failure.status !== CONFLICT) throw failure;
      setStanding(await ask("GET", "standing"));
      view.showMessage("");
      return view.showTrouble("Not undone.", failure.message, ["Show that window", () => goTo(id, "")]);
    }
    setStanding(next);
    if (next.draft) keepDraft(id, draftFrom(next.draft));
    view.showMessage(`Undone: ${view.verdictName(verdict)}`);
    const onward = visited.get(id) ?? (standing.queue[0] === id ? null : "");
    await goOn(() => (onward === null ? showQueue() : show(id, onward)), clear);
  }, "The undo is not confirmed.");
}

/** Fetch the window in view again, for another lead or other surroundings. */
function changeView(onLead = null) {
  const id = current?.id;
  whenFree(() => {
    if (!current) return;
    attempt(async () => {
      try {
        current = await fetchWindow(current.id, (current.id === id && onLead) || current.lead);
      } finally {
        paint();
      }
      if (draftFor(current.id)) remember();
      standing.queue.slice(1).forEach((each) => fetchWindow(each));
    }, "The view has not changed.");
  });
}

function askedPlace() {
  const query = new URLSearchParams(location.search);
  const id = Number(query.get("window"));
  return id ? { id, onward: query.get("then") ?? "" } : leftAt();
}

// The second click of a double click would land on a window that nobody has looked at.
const once = (action) => (event) => event.detail < 2 && action();

restoreChoices();
listenForKeys(marks);
offerJumps(() => current, (id) => goTo(id, "time"));
for (const button of document.querySelectorAll("[data-verdict]")) button.onclick = once(() => judge(button));
// With the focus left on it, a stray space would press the button again.
document.addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
byId("undo").onclick = once(undo);
byId("before").onclick = () => current?.before && !isBusy() && goTo(current.before, "time");
byId("after").onclick = () => current?.after && !isBusy() && goTo(current.after, "time");
byId("back").onclick = () => resume();
byId("note").oninput = remember;
byId("around").onchange = () => changeView();
byId("gain").onchange = () => current && view.draw(current, visit, draft);
byId("lead").onchange = ({ target }) => {
  if (!current) return;
  // In a team, a lead that stayed would keep every later window out of the agreement.
  if (!view.isTeam) lead = target.value === current.usual_lead ? "" : target.value;
  changeView(target.value);
};
new ResizeObserver(() => current && view.draw(current, visit, draft)).observe(byId("paper"));
resume(askedPlace());
