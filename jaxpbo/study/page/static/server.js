// Talking to the study's server.

export const isRater = location.pathname.endsWith("/rater/");

// Its `status` is 0 if there was no reply.
export class Refusal extends Error {
  constructor(status, reason) {
    super(reason.replace(/^./, (first) => first.toUpperCase()).replace(/[^.]$/, "$&."));
    this.status = status;
  }
}

export async function post(route, body = {}) {
  // A rater's secret is after the # of their link, which a browser sends to no server or log.
  const headers = { "Content-Type": "application/json", "X-Link": encodeURIComponent(location.hash.slice(1)) };
  const response = await fetch(`api/${route}`, { method: "POST", headers, body: JSON.stringify(body) }).catch(() => null);
  const reply = await response?.json().catch(() => null);
  if (response?.ok && reply) return reply;
  if (reply?.error) throw new Refusal(response.status, reply.error);
  // Any other reply is a proxy's, or was cut short.
  throw response?.status === 500 ? new Refusal(500, "the server failed; its output says why") : new Refusal(0, "no reply");
}
