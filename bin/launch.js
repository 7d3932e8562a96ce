// Runs a tool's bundle from the bytecode that the build saved, which halves the time to start.
// V8 rejects bytecode from another version of Node, and then compiles the source as usual.
const { existsSync, readFileSync } = require("node:fs");
const { join } = require("node:path");
const { Script } = require("node:vm");

exports.compile = (filename, cachedData) =>
  new Script(readFileSync(filename, "latin1"), {
    filename,
    cachedData,
  });

exports.launch = (tool, variant) => {
  const directory = join(__dirname, "..", "packages", tool, "dist");
  const bytecode = join(directory, "main.bytecode");
  if (!existsSync(bytecode)) {
    console.error(`${tool}: inodekit is not built; run npm run build in ${join(__dirname, "..")}`);
    process.exit(1);
  }
  const bundle = { exports: {} };
  exports.compile(join(directory, "main.js"), readFileSync(bytecode)).runInThisContext()(bundle, require, directory);
  void bundle.exports.main(variant);
};
