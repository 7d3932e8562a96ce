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

/** Sets the ACLs of an archive's nodes after all members are read, because a later member may define a name's ID. */
export class ArchiveAcls {
  private readonly waiting: { node: TreeNode; attributes: Attribute[]; texts: (string | undefined)[] }[] = [];
  private readonly owners: Record<Database, Map<string, number>> = { passwd: new Map(), group: new Map() };

  /**
   * Records a member. `attributes` becomes the node's list of attributes. Hard links share that list and the metadata
   * object, so `apply` changes both in place.
   */
  note({ header, pax }: Member, node: TreeNode, attributes: Attribute[]): void {
    this.owners.passwd.set(pax.get("uname") ?? TAR_HEADER.uname.text(header), node.metadata.uid!);
    this.owners.group.set(pax.get("gname") ?? TAR_HEADER.gname.text(header), node.metadata.gid!);
    if (pax.size === 0) return;
    const texts = ACL_RECORDS.map(([key]) => pax.get(key));
    if (attributes.length === 0 && !texts.some(Boolean)) return;
    node.attributes = attributes;
    this.waiting.push({ node, attributes, texts });
  }

  /**
   * A user or group name is looked up first among the owners of the archive's members, then in the archive's own /etc,
   * and last in the host's /etc, where tar would look.
   */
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
          if (stored?.value.length && !acl) throw refusal("EINVAL", `its attribute ${name} is not a valid ACL`);
          if (!acl || node.type === "symlink") return;
          // bsdtar stores the owning group's permissions in the mode, but Linux stores the ACL's mask there.
          if (name === ACCESS_ACL) node.metadata.mode = modeWithAcl(node.metadata.mode!, acl);
          if (name === ACCESS_ACL ? isExtendedAcl(acl) : node.type === "directory")
            attributes.push({ name, value: encodeAcl(acl) });
        });
      });
    }
  }
}
