// What the labelling page shows. Names and notes only ever go in as text.

import { clock, drawSurroundings, drawWindow } from "./paper.js";

const STAGES = { test: "test set", review: "review" };

export const byId = (id) => document.getElementById(id);
export const isTeam = byId("rater") !== null;
const put = (id, text) => (byId(id).textContent = text);
const element = (tag, values) => Object.assign(document.createElement(tag), values);

export function verdictName(verdict) {
  return document.querySelector(`[data-verdict="${verdict}"] span`).textContent;
}

export function showStanding({ done, left, last }) {
  Object.assign(byId("progress"), { value: done, max: done + left || 1 });
  put("count", `${done.toLocaleString("en")} labelled · ${left.toLocaleString("en")} to go`);
  byId("undo").disabled = !last;
}

export function showMessage(text) {
  put("saved", text);
}

export function showWelcome() {
  const link = element("a", { href: "guide", textContent: "Read the guide first" });
  byId("saved").replaceChildren("New to this? ", link);
}

export function showBusy(busy) {
  document.body.ariaBusy = busy;
  for (const button of document.querySelectorAll("[data-verdict]")) button.ariaDisabled = busy;
}

/** Show one of "work", "waiting" and "finished", or none. */
export function showPart(name) {
  for (const part of ["work", "waiting", "finished"]) byId(part).hidden = part !== name;
}

/** `offer` is the text and action of a button, if there is anything to do about it. */
export function showTrouble(title, text, offer) {
  put("trouble-title", title);
  put("trouble-text", text);
  Object.assign(byId("retry"), { hidden: !offer, textContent: offer?.[0], onclick: offer?.[1] });
  byId("trouble").hidden = false;
  byId("trouble").scrollIntoView({ block: "nearest" });
}

export function hideTrouble() {
  byId("trouble").hidden = true;
}

export function showWindow(window, visit, draft) {
  showPart("work");
  byId("work").dataset.window = window.id;
  put("file", window.file);
  put("time", `${clock(window.start_s)} – ${clock(window.end_s)}`);
  put("stage", STAGES[window.stage] ?? "");
  byId("before").disabled = !window.before;
  byId("after").disabled = !window.after;
  byId("lead").replaceChildren(...window.leads.map((lead) => new Option(lead, lead, false, lead === window.lead)));
  byId("screener").hidden = window.screener === null;
  put("screener", window.screener === null ? "" : `Screener: ${Math.round(100 * window.screener)}% likely unusable`);
  showVisit(window, visit);
  draw(window, visit, draft);
  // On a low screen, the verdicts would cover it.
  byId(byId("caution").textContent ? "caution" : "paper").scrollIntoView({ block: "nearest" });
}

/** Show what is stored for a window that the rater chose, so that no answer is replaced unseen. */
function showVisit(window, visit) {
  byId("visit").hidden = !visit;
  for (const part of document.querySelectorAll("fieldset, #note")) part.disabled = Boolean(visit?.refusal);
  const stored = visit ? [...visit.others, ...(visit.own ? [{ ...visit.own, name: "You" }] : [])] : [];
  byId("answers").replaceChildren(...stored.map(answerLine));
  const replacing = visit?.own ? "A new verdict replaces yours." : "";
  put("visit-text", visit?.refusal ?? (stored.length ? replacing : "You chose this window, and have not judged it."));
  const marked = stored.filter(({ lead, noisy }) => lead === window.lead && noisy.length);
  byId("stored").replaceChildren(...marked.map((answer) => storedMarks(answer, window)));
}

function answerLine({ name, verdict, lead, noisy, note }) {
  const line = element("li");
  const className = verdict === "acceptable" ? "acceptable" : "unacceptable";
  const marks = noisy.length ? `, ${noisy.length} mark${noisy.length > 1 ? "s" : ""}` : "";
  line.append(element("bdi", { textContent: name }), ": ");
  line.append(element("strong", { className, textContent: verdictName(verdict) }), ` on ${lead}${marks} `);
  if (note) line.append(element("q", { textContent: note }));
  return line;
}

function storedMarks({ name, noisy }, { start_s: first, end_s: last }) {
  const row = element("div");
  const percent = (seconds) => `${(100 * seconds) / (last - first)}%`;
  for (const [start, end] of noisy) {
    const bar = row.appendChild(element("bdi", { textContent: name }));
    Object.assign(bar.style, { left: percent(start - first), width: percent(end - start) });
  }
  return row;
}

export function draw(window, visit, draft) {
  const { gain, overflows, hasGaps } = drawWindow(byId("paper"), window.trace, chosenGain());
  put("scale", `25 mm/s · ${gain} mm/mV`);
  const otherLead = window.lead !== window.usual_lead && !visit?.refusal;
  const elsewhere = (draft?.marks ?? []).map(([lead]) => lead).filter((lead) => lead !== window.lead);
  const cautions = [
    overflows && "The trace leaves the paper: lower the gain.",
    hasGaps && "Samples are missing where the line breaks.",
    otherLead && `Your verdict is for lead ${window.lead}, not ${window.usual_lead}.`,
    otherLead && isTeam && window.stage !== "test" && "The raters' agreement (κ) leaves out answers on different leads.",
    elsewhere.length && `Your marks on ${elsewhere.join(", ")} are not saved with a verdict on ${window.lead}.`,
  ];
  put("caution", cautions.filter(Boolean).join(" "));
  byId("surroundings").hidden = !window.surroundings;
  if (window.surroundings) drawSurroundings(byId("surroundings"), window.surroundings, window);
}

function chosenGain() {
  const { value } = byId("gain");
  return value === "fit" ? value : Number(value);
}
