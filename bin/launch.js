// Runs a tool's bundle from the bytecode that the build saved, which halves the time to start.
const { existsSync, readFileSync, statSync } = require("node:fs");
const { join } = require("node:path");
const { Script } = require("node:vm");

// V8 accepts bytecode from another build of Node with the same V8, and then crashes. So saved bytecode starts with a
// line that names the binary that made it, and any other binary compiles the source as usual.
const binarySize = statSync(process.execPath, { throwIfNoEntry: false })?.size;
exports.nodeBuild = `${process.version} ${process.platform} ${process.arch} ${binarySize}`;
const stamp = Buffer.from(`${exports.nodeBuild}\n`);

exports.save = (script) => Buffer.concat([stamp, script.createCachedData()]);

exports.compile = (filename, saved) =>
  new Script(readFileSync(filename, "latin1"), {
    filename,
    cachedData: saved?.subarray(0, stamp.length).equals(stamp) ? saved.subarray(stamp.length) : undefined,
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
