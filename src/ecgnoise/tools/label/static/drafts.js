// What a rater has marked and written, but not saved. It outlasts an undo, a visit to the guide and a reload.

const KEY = `drafts ${new URL(".", location).pathname}`;
const MOST_DRAFTS = 100;

const drafts = new Map();
try {
  for (const [id, draft] of JSON.parse(sessionStorage.getItem(KEY)) ?? []) drafts.set(id, draft);
} catch {
  // A browser that stores nothing keeps its drafts for as long as the page is open.
}

/** A draft is `{ lead, note, marks }`. A mark belongs to its lead, so `marks` holds `[lead, intervals]`. */
export const draftFor = (id) => drafts.get(id);

export const marksOn = (lead, draft) => draft?.marks.find(([each]) => each === lead)?.[1] ?? [];

export const draftFrom = ({ lead, noisy, note }) => ({ lead, note, marks: noisy.length ? [[lead, noisy]] : [] });

/** Return `draft` with the answer in view in the place of what it held for that lead. */
export function updated(draft, answer) {
  const latest = draftFrom(answer);
  latest.marks.push(...(draft?.marks ?? []).filter(([lead]) => lead !== answer.lead));
  return latest;
}

/** With no draft, forget the window's. */
export function keepDraft(id, draft) {
  drafts.delete(id);
  if (draft) drafts.set(id, draft);
  if (drafts.size > MOST_DRAFTS) drafts.delete(drafts.keys().next().value);
  store(KEY, [...drafts]);
}

/** Note where the page is, for `leftAt`. */
export const keepPlace = (place) => store(`${KEY} place`, place);

/** Return where the page was when it was left, if there is unsaved work there. */
export function leftAt() {
  try {
    const place = JSON.parse(sessionStorage.getItem(`${KEY} place`));
    return drafts.has(place?.id) ? place : null;
  } catch {
    return null;
  }
}

function store(key, value) {
  try {
    sessionStorage.setItem(key, JSON.stringify(value));
  } catch {
    // As above.
  }
}
