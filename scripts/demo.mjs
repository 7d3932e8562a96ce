// Demonstrates the tools on a temporary image: it makes the image, copies files in, and lists, checks and dumps it.
import { spawnSync } from "node:child_process";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import tmp from "tmp";

const root = fileURLToPath(new URL("..", import.meta.url));
tmp.setGracefulCleanup();
const { name: cwd } = tmp.dirSync({ prefix: "inodekit-demo", unsafeCleanup: true });
cpSync(join(root, "fixtures", "tree"), join(cwd, "tree"), { recursive: true });

for (const command of [
  "mkfs -t sfsh -b 1024 disk.img 4M",
  "fscp -rv tree/. disk.img:/",
  "fsls -lh --tree disk.img",
  "fsck -v disk.img",
  "dumpfs disk.img",
  "dumpfs --inode /docs/numbers.txt disk.img",
]) {
  console.log(`\n$ ${command}`);
  const [tool, ...words] = command.split(" ");
  const { status } = spawnSync(process.execPath, [join(root, "bin", tool), ...words], { cwd, stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}
console.log(`\nTo use the tools in this shell: export PATH="${join(root, "bin")}:$PATH"`);
