// Downloads through signed links, which the browser writes to disk as they come.

import { signedLink } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { Failure } from "../lib/failures.js";
import { button, failure, showDialog, toast } from "../lib/widgets.js";

const FORMATS = { csv: "CSV", xlsx: "Excel", parquet: "Parquet", geojson: "GeoJSON" };

function reasonIn(page) {
  try {
    return JSON.parse(page.querySelector("pre").textContent).error;
  } catch {
    return null;
  }
}

/** Opens a URL in a hidden frame. A file goes to disk and loads no page there, and an error does, so it can be shown. */
function download(src) {
  function onload() {
    const reason = reasonIn(frame.contentDocument) ?? "The service has refused it, or did not answer.";
    showDialog("The download has failed", failure(new Failure(reason)));
    frame.remove();
  }
  const frame = h("iframe", { src, hidden: true, title: "Download", onload });
  document.body.append(frame);
  toast("The download begins when the file is ready");
}

/** Builds a button for each suffix. `urlFor` gets the suffix and its format's options, and returns the URL of the GET. */
export function downloadButtons(suffixes, urlFor) {
  const press = async (suffix) => download(await signedLink(urlFor(suffix, suffix === "csv" ? { bom: true } : {})));
  return suffixes.map((suffix) =>
    button(FORMATS[suffix], () => press(suffix), "", { "aria-label": `Download ${FORMATS[suffix]}` }),
  );
}
