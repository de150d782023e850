// Downloads through signed links, which the browser writes to disk as they come.

import { signedLink } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { button } from "../lib/widgets.js";

const FORMATS = { csv: "CSV", xlsx: "Excel", parquet: "Parquet", geojson: "GeoJSON" };

/** Builds a button for each suffix. `urlFor` gets the suffix and its format's options, and returns the URL of the GET. */
export function downloadButtons(suffixes, urlFor) {
  async function download(suffix) {
    const href = await signedLink(await urlFor(suffix, suffix === "csv" ? { bom: true } : {}));
    h("a", { href, download: "" }).click();
  }
  return suffixes.map((suffix) =>
    button(FORMATS[suffix], () => download(suffix), "", { "aria-label": `Download ${FORMATS[suffix]}` }),
  );
}
