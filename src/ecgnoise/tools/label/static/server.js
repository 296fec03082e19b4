// Talking to the server. Addresses are relative, so each carries the rater's secret link.

const PATIENCE_MS = 8000;
const KEPT_WINDOWS = 12;
const fetched = new Map();

/** `status` is 0 if no reply came. */
export class Failure extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  /** The server has refused the request, so nothing was stored, and to try again would not help. */
  get isFinal() {
    return this.status >= 400 && this.status < 500;
  }
}

export async function ask(method, path, body) {
  let response, text;
  try {
    response = await fetch(`api/${path}`, {
      method,
      headers: body && { "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    text = await response.text();
  } catch {
    throw new Failure(0, "The server cannot be reached.");
  }
  const type = response.headers.get("Content-Type") ?? "";
  if (response.ok && type.startsWith("application/json")) return JSON.parse(text);
  // Anything but a plain sentence is a proxy speaking in the server's place.
  if (!type.startsWith("text/plain")) throw new Failure(0, "The server cannot be reached.");
  throw new Failure(response.status, text);
}

/** Return a window's signal. Asking ahead of time makes the later call immediate. */
export function windowOf(id, lead, aroundS) {
  const path = `windows/${id}?${new URLSearchParams({ lead, around_s: aroundS })}`;
  if (!fetched.has(path)) {
    const reply = ask("GET", path);
    reply.catch(() => fetched.delete(path));
    fetched.set(path, reply);
    if (fetched.size > KEPT_WINDOWS) fetched.delete(fetched.keys().next().value);
  }
  return fetched.get(path);
}
