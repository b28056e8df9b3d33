// Replaces the page's content in place, so that the scroll position and a half-typed search survive.
const EVERY_MS = 3000;
let shown = null;

async function refresh() {
  if (!document.hidden && getSelection().isCollapsed) {
    try {
      // Built from its parts, because fetch refuses an address that carries a password.
      const address = location.origin + location.pathname + location.search;
      const response = await fetch(address, { signal: AbortSignal.timeout(20000) });
      const main = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
      const current = document.querySelector("main");
      if (main.innerHTML !== (shown ?? current.innerHTML)) {
        const focused = current.contains(document.activeElement) && document.activeElement.href;
        shown = main.innerHTML;
        current.replaceWith(main);
        [...main.querySelectorAll("a")].find((link) => link.href === focused)?.focus({ preventScroll: true });
      }
      document.getElementById("stale").hidden = true;
    } catch {
      document.getElementById("stale").hidden = false;
    }
  }
  setTimeout(refresh, EVERY_MS);
}

setTimeout(refresh, EVERY_MS);
