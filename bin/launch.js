// Loads a tool's bundle together with the V8 bytecode that the build saved for it, which halves the start-up time.
// scripts/train.mjs saves the bytecode.
const { existsSync, readFileSync, statSync } = require("node:fs");
const { join } = require("node:path");
const { Script } = require("node:vm");

// Bytecode is safe only in the Node binary that produced it. V8 checks its own version and flags, but it accepts
// bytecode from a different build of Node with the same V8 version, and then crashes. So the saved file starts with a
// line that identifies the binary. The binary's size distinguishes two builds of one version, and unlike a hash it
// costs only one stat call. If the line does not match, the bytecode is ignored and the source is compiled as usual.
const binarySize = statSync(process.execPath, { throwIfNoEntry: false })?.size;
exports.nodeBuild = `${process.version} ${process.platform} ${process.arch} ${binarySize}`;
const stamp = Buffer.from(`${exports.nodeBuild}\n`);

exports.save = (script) => Buffer.concat([stamp, script.createCachedData()]);

exports.compile = (filename, saved) =>
  new Script(readFileSync(filename, "latin1"), {
    filename,
    cachedData: saved?.subarray(0, stamp.length).equals(stamp) ? saved.subarray(stamp.length) : undefined,
  });

/** Returns the exports of the bundle in packages/TOOL. */
exports.load = (tool) => {
  const directory = join(__dirname, "..", "packages", tool, "dist");
  const bytecode = join(directory, "main.bytecode");
  if (!existsSync(bytecode)) {
    console.error(`${tool}: inodekit is not built; run npm run build in ${join(__dirname, "..")}`);
    process.exit(1);
  }
  const bundle = { exports: {} };
  exports.compile(join(directory, "main.js"), readFileSync(bytecode)).runInThisContext()(bundle, require, directory);
  return bundle.exports;
};

/** Runs a tool. `variant` is the format in a name such as mkfs.edfs, or the name of a drop-in. */
exports.launch = (tool, variant) => void exports.load(tool).main(variant);
