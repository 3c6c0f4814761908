// The status line, messages and downloads. They lie over the scene, so that no panel can scroll them out of view.
const box = document.createElement("div");
box.id = "dsd-notice";
box.innerHTML = `
  <style>
    #dsd-notice { position:fixed; bottom:.5em; left:.5em; z-index:9; max-width:min(38em, 100vw - 23em); max-height:40vh;
      overflow-y:auto; padding:.3em .7em; border-radius:4px; background:#fffd; color:#212529; font-size:.85rem;
      overflow-wrap:anywhere; white-space:pre-wrap; pointer-events:none }
    #dsd-notice p { margin:0 }
    #dsd-notice a, #dsd-notice span { pointer-events:auto }
    #dsd-notice span { display:block }
    #dsd-notice.stopped { background:#ffe3e3 }
    /* On a phone, Viser lays its panel over the scene. Put it under the scene. */
    @media (max-width:36em) {
      #dsd-notice { top:.5em; bottom:auto; max-width:calc(100vw - 1em); max-height:22vh }
      .mantine-Notifications-root { display:none }
      div:has(> .mantine-Paper-root[style*="position: fixed"]) { flex-direction:column }
      div:has(+ .mantine-Paper-root[style*="position: fixed"]) { height:0 !important }
      .mantine-Paper-root[style*="position: fixed"] { position:relative !important; width:100% !important; max-height:42% !important }
      .mantine-Paper-root[style*="position: fixed"] div[style*="width: 20em"] { width:100vw !important }
    }
  </style><p role="status"><b></b> <span></span></p><progress hidden></progress><a hidden download></a>`.trim();
const [status, message, progress, link] = ["b", "span", "progress", "a"].map((each) => box.querySelector(each));
document.body.append(box);

const MESSAGE_SECONDS = 6;
let timer;

export function showStatus(text) {
  status.textContent = text;
  box.classList.remove("stopped");
}

export function showMessage({ text, busy, lasting, download }) {
  message.textContent = text;
  progress.hidden = !busy;
  link.hidden = !download;
  if (download) Object.assign(link, { href: download.address, download: download.name, textContent: `Download ${download.name}` });
  clearTimeout(timer);
  if (text && !lasting) timer = setTimeout(() => showMessage({ text: "" }), 1000 * MESSAGE_SECONDS);
}

export function showStopped() {
  showStatus("The viewer's server has stopped.");
  showMessage({ text: "Run dsd-recipe play again, and this page will carry on.", lasting: true });
  box.classList.add("stopped");
}
