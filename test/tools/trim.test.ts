import test from "ava";
import { longUnless } from "../support/long";
import { pattern, Workspace } from "../support/tools";

for (const format of ["ext4", "simplefs", "xv6"]) {
  for (const env of ["", "INODEKIT_NO_NATIVE=1"]) {
    const long = longUnless(format === "ext4" && env === "");
    test(`${long}${format}: trim erases what was deleted, but only once the script has succeeded ${env}`, (t) => {
      const w = new Workspace(t);
      w.write("secret", "SECRET".repeat(9000));
      w.write("kept", pattern(30_000));
      w.ok(`mkfs -t ${format} a.img 4M; fscp secret a.img:/1; fscp kept a.img:/2`);
      w.refuses(t, `${env} fssh a.img -c 'rm /1; trim; rm /9'`, /no such/, "a.img");
      w.ok(`${env} fssh a.img -c 'rm /1; trim'; fsck a.img; fscp a.img:/2 - | cmp - kept`);
      t.false(w.read("a.img").includes("SECRET"));
    });
  }
}
