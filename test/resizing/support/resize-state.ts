// What dumpe2fs and debugfs show of an image, in a form that can be compared across a resize.
import type { Workspace } from "../../support/tools";
import { readWithDebugfs } from "../../ext/support/debugfs";

export interface InodeState {
  readonly inode: number;
  /** The output of `stat` without the numbers that a move changes, and the content's digest. */
  readonly fields: string;
  /** The data blocks by their place in the file, with "u" before an unwritten one. */
  readonly data: Map<string, number>;
  /** The blocks of the mapping and the attributes. */
  readonly others: number[];
}

function parseStat(inode: number, stat: string, content: string): InodeState {
  const [head, mapping = ""] = stat.split(/^(?:EXTENTS|BLOCKS):\n/m);
  const data = new Map<string, number>();
  for (const [, from, flag, start, end = start] of mapping.matchAll(/\((\d+)(?:-\d+)?(\[u\])?\): ?(\d+)(?:-(\d+))?/g)) {
    for (let index = 0; index <= Number(end) - Number(start); index++)
      data.set(`${flag ? "u" : ""}${Number(from) + index}`, Number(start) + index);
  }
  const others = [...stat.matchAll(/(?:\((?:ETB\d|[DT]?IND)\):|File ACL: )(\d+)/g)].map(([, block]) => Number(block));
  const fields = head.replace(/^Inode: \d+|File ACL: [1-9]\d*|Blockcount: \d+|Inode checksum: \w+/gm, "") + content;
  return { inode, fields, data, others: others.filter(Boolean) };
}

/** Every inode by its paths, and the journal. */
export async function inodesOf(w: Workspace, image: string) {
  const [tree] = await readWithDebugfs([w.path(image)]);
  const files = [...tree.values(), { inode: 8, paths: ["<journal>"], content: "" }];
  const input = files.map(({ inode }) => `stat <${inode}>\n`).join("");
  const stats = w.ok(`debugfs -f - ${image}`, { input }).split(/^debugfs: .*\n/m);
  return new Map(
    files.map(({ inode, paths, content }, at) => [paths.join(), parseStat(inode, stats[at + 1], content)]),
  );
}

export interface Layout {
  header: string[];
  /** The range of each group, and where its superblock, descriptors and reserved descriptor blocks are. */
  readonly heads: string[];
  /** Where each group's bitmaps and inode table are. */
  readonly tables: string[];
}

export function layoutOf(w: Workspace, image: string): Layout {
  const [header, ...groups] = w.ok(`dumpe2fs ${image}`).split(/^(?=Group \d+:)/m);
  return {
    header: header.split("\n").map((line) => line.replace(/\s+/g, " ").trim()),
    heads: groups.map((group) => group.match(/Blocks \d+-\d+|(superblock|descriptors?|GDT blocks) at [\d-]+/g)!.join()),
    tables: groups.map((group) => group.match(/(bitmap|table) at \d+/g)!.join()),
  };
}
