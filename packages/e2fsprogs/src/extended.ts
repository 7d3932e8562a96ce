import { parseOwner, parseUuid, UsageError } from "@inodekit/cli";
import { parseCNumber } from "./habits";

type Setter = (chosen: Extended, value: string | undefined, name: string) => void;

/** What mke2fs -E chooses. */
export interface Extended {
  root: { uid: number; gid: number; mode: number };
  offset?: number;
  hashSeed?: string;
  zeroesTables?: boolean;
  keepsFreeBlocks?: boolean;
  stride?: number;
  stripeWidth?: number;
  dropsAttributes?: boolean;
  growsTo?: string;
  revision?: number;
}

function count(key: "offset" | "stride" | "stripeWidth" | "revision"): Setter {
  return (chosen, value = "") => (chosen[key] = parseCNumber(value, key));
}

function toggle(key: "keepsFreeBlocks" | "dropsAttributes", setting: boolean): Setter {
  return (chosen, value, name) => {
    if (value !== undefined) throw new UsageError(`-E ${name} takes no value`);
    chosen[key] = setting;
  };
}

const SETTERS: Record<string, Setter> = {
  root_owner({ root }, value = `${process.getuid?.() ?? 0}:${process.getgid?.() ?? 0}`) {
    if (!/^\w+:\w+$/.test(value)) throw new UsageError(`root_owner takes UID:GID, not "${value}"`);
    const ids = value.split(":").map((id) => parseCNumber(id, "ID in root_owner"));
    Object.assign(root, parseOwner(ids.join(":")));
  },
  root_perms({ root }, value = "") {
    if (!/^0*[0-7]{1,4}$/.test(value)) throw new UsageError(`root_perms takes a mode in octal, not "${value}"`);
    root.mode = parseInt(value, 8);
  },
  offset: count("offset"),
  hash_seed: (chosen, value = "") => (chosen.hashSeed = parseUuid(value)),
  lazy_itable_init: (chosen, value = "1") => (chosen.zeroesTables = parseCNumber(value, "lazy_itable_init") === 0),
  // It only allows the journal to go unwritten, and ours is always zeroed.
  lazy_journal_init: (_, value = "1") => parseCNumber(value, "lazy_journal_init"),
  discard: toggle("keepsFreeBlocks", false),
  nodiscard: toggle("keepsFreeBlocks", true),
  stride: count("stride"),
  stripe_width: count("stripeWidth"),
  no_copy_xattrs: toggle("dropsAttributes", true),
  resize: (chosen, value = "") => (chosen.growsTo = value),
  revision: count("revision"),
};

export function parseExtended(lists: readonly string[]): Extended {
  const chosen: Extended = { root: { uid: 0, gid: 0, mode: 0o755 } };
  for (const option of lists.flatMap((list) => list.split(",")).filter(Boolean)) {
    const [written = "", value] = option.split(/=(.*)/s);
    const name = written.replace("stripe-width", "stripe_width");
    if (!Object.hasOwn(SETTERS, name))
      throw new UsageError(`-E ${name} is not supported; those that are: ${Object.keys(SETTERS).join(", ")}`);
    SETTERS[name]!(chosen, value, name);
  }
  return chosen;
}
