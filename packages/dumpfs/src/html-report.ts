import { readFileSync } from "node:fs";
import { join } from "node:path";
import { escapeMarkup, jsonText } from "@inodekit/cli";
import type { AccessOptions } from "@inodekit/core";
import { reportDataOf } from "./report-data";

/** Below this, data stays plain JSON that can be searched; above it, size matters more. */
const PLAIN_BELOW_BYTES = 3 * 2 ** 20;
const POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/** Somebody's own page is not of this kind. */
export const HTML_FILE = {
  noun: "a report by dumpfs",
  start: new RegExp(`^<!doctype html>[^]{0,200}content="${POLICY}">`),
};

/** With every "<" escaped, nothing in the data can end its element. */
function embedded(id: string, data: unknown): string {
  const json = jsonText(data).replaceAll("<", "\\u003c");
  if (json.length < PLAIN_BELOW_BYTES) return `<script id="${id}" type="application/json">${json}</script>`;
  const { gzipSync } = require("node:zlib") as typeof import("node:zlib");
  return `<script id="${id}" type="text/plain" data-encoding="gzip">${gzipSync(json).toString("base64")}</script>`;
}

/** One page that needs nothing else. The build puts its script and style beside this bundle. */
export function htmlReport(image: string, options: AccessOptions): { text: string; problems: string[] } {
  const { report, fields, problems } = reportDataOf(image, options);
  const built = (name: string): string => readFileSync(join(__dirname, name), "utf8");
  const text = [
    '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
    `<meta http-equiv="Content-Security-Policy" content="${POLICY}">`,
    '<meta name="viewport" content="width=device-width, initial-scale=1">',
    `<title>${escapeMarkup(report.image)}: ${report.verdict}</title>`,
    `<style>${built("page.css")}</style>\n</head>\n<body>`,
    "<noscript>This report needs JavaScript.</noscript>",
    embedded("report", report),
    embedded("fields", fields),
    `<script>${built("page.js")}</script>\n</body>\n</html>\n`,
  ].join("\n");
  return { text, problems };
}
