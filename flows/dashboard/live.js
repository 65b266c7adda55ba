// Keeps the overview up to date, and says so when it cannot.
const PAUSE = 1500;
const PATIENCE = 30000;

// Changes only what differs, so that the focus, a selection and the scroll position stay.
function patch(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (shown.nodeName !== fresh.nodeName || shown.nodeType !== Node.ELEMENT_NODE) {
    shown.replaceWith(fresh);
    return;
  }
  for (const name of shown.getAttributeNames()) if (!fresh.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of fresh.attributes) shown.setAttribute(name, value);
  const before = [...shown.childNodes];
  const after = [...fresh.childNodes];
  after.forEach((child, i) => (before[i] ? patch(before[i], child) : shown.append(child)));
  before.slice(after.length).forEach((child) => child.remove());
}

async function refresh(lastHeard) {
  const stale = document.getElementById("stale");
  const asked = performance.now();
  try {
    if (!document.hidden) {
      const response = await fetch("/", { signal: AbortSignal.timeout(PATIENCE) });
      if (!response.ok) throw new Error(response.statusText);
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
      patch(document.querySelector("main"), fresh.querySelector("main"));
      lastHeard = new Date();
      stale.hidden = true;
    }
  } catch {
    stale.textContent = `The dashboard does not answer. This page is as it was at ${lastHeard.toLocaleTimeString()}.`;
    stale.hidden = false;
  }
  setTimeout(refresh, Math.max(PAUSE, performance.now() - asked), lastHeard); // slow storage gets a rest
}

setTimeout(refresh, PAUSE, new Date());
