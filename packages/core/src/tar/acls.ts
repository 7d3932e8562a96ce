import { readFileSync } from "node:fs";
import { ACCESS_ACL, decodeAcl, encodeAcl, isExtendedAcl, modeWithAcl } from "../base/acl";
import { namingSubject, refusal, tolerating } from "../base/errors";
import type { Attribute } from "../base/metadata";
import { accountsIn, type Database, parseAccounts } from "../transfer/accounts";
import { labelOfNode, type TreeNode } from "../transfer/tree";
import type { TreeEditor } from "../transfer/tree-editor";
import { ACL_RECORDS, type IdFinder, parseAcl } from "./acl-text";
import { TAR_HEADER } from "./header";
import type { Member } from "./members";

/** Gives an archive's nodes their ACLs once all is read, as any later member may say who a name is. */
export class ArchiveAcls {
  private readonly waiting: { node: TreeNode; attributes: Attribute[]; texts: (string | undefined)[] }[] = [];
  private readonly owners: Record<Database, Map<string, number>> = { passwd: new Map(), group: new Map() };

  /** `attributes` becomes the node's list. Hard links share it and the metadata, so both are changed in place. */
  note({ header, pax }: Member, node: TreeNode, attributes: Attribute[]): void {
    this.owners.passwd.set(pax.get("uname") ?? TAR_HEADER.uname.text(header), node.metadata.uid!);
    this.owners.group.set(pax.get("gname") ?? TAR_HEADER.gname.text(header), node.metadata.gid!);
    if (pax.size === 0) return;
    const texts = ACL_RECORDS.map(([key]) => pax.get(key));
    if (attributes.length === 0 && !texts.some(Boolean)) return;
    node.attributes = attributes;
    this.waiting.push({ node, attributes, texts });
  }

  /** A name means what the archive's owners say, or else its own /etc, or else the host's, as it would to tar. */
  apply(editor: TreeEditor): void {
    const inTree = accountsIn(editor);
    const onHost: Partial<Record<Database, Map<string, number>>> = {};
    const readHost = (database: Database): Map<string, number> =>
      parseAccounts(tolerating(["ENOENT", "EACCES"], () => readFileSync(`/etc/${database}`, "latin1")) ?? "");
    const idOf: IdFinder = (database, name) =>
      this.owners[database].get(name) ?? inTree(database, name) ?? (onHost[database] ??= readHost(database)).get(name);
    for (const { node, attributes, texts } of this.waiting) {
      namingSubject(labelOfNode(node), () => {
        ACL_RECORDS.forEach(([, name], index) => {
          const at = attributes.findIndex((attribute) => attribute.name === name);
          const [stored] = at < 0 ? [] : attributes.splice(at, 1);
          const acl = stored?.value.length ? decodeAcl(stored.value) : parseAcl(texts[index] ?? "", idOf);
          if (stored?.value.length && !acl) throw refusal("EINVAL", `its attribute ${name} is no valid ACL`);
          if (!acl || node.type === "symlink") return;
          // bsdtar's mode has the group's own rights where Linux has the mask.
          if (name === ACCESS_ACL) node.metadata.mode = modeWithAcl(node.metadata.mode!, acl);
          if (name === ACCESS_ACL ? isExtendedAcl(acl) : node.type === "directory")
            attributes.push({ name, value: encodeAcl(acl) });
        });
      });
    }
  }
}
