import { readFileSync } from "node:fs";
import { join } from "node:path";
import { escapeMarkup, jsonText } from "@inodekit/cli";
import type { AccessOptions } from "@inodekit/core";
import { reportDataOf } from "./report-data";

/** Data below this size is embedded as plain JSON, which can be searched. Larger data is compressed. */
const PLAIN_BELOW_BYTES = 3 * 2 ** 20;
const POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/** Recognises an earlier report, so that dumpfs replaces it but never replaces another HTML page. */
export const HTML_FILE = {
  noun: "a report by dumpfs",
  start: new RegExp(`^<!doctype html>[^]{0,200}content="${POLICY}">`),
};

/** Every "<" is escaped, so that nothing in the data can close the script element. */
function embedded(id: string, data: unknown): string {
  const json = jsonText(data).replaceAll("<", "\\u003c");
  if (json.length < PLAIN_BELOW_BYTES) return `<script id="${id}" type="application/json">${json}</script>`;
  const { gzipSync } = require("node:zlib") as typeof import("node:zlib");
  return `<script id="${id}" type="text/plain" data-encoding="gzip">${gzipSync(json).toString("base64")}</script>`;
}

/** Returns a self-contained page. The build puts the page's script and style sheet beside this bundle. */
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
