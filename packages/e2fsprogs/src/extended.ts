import { parseOwner, parseUuid, UsageError } from "@inodekit/cli";
import { parseCNumber } from "./numbers";

type Setter = (chosen: Extended, value: string | undefined, name: string) => void;

/** The extended options, which are given with mke2fs -E. */
export interface Extended {
  root: { uid?: number; gid?: number; mode?: number };
  offset?: number;
  keepsFreeBlocks?: boolean;
  dropsAttributes?: boolean;
  growsTo?: string;
  revision?: number;
  foldsCase?: boolean;
  /** The options that are passed to the format unchanged. */
  tuning: {
    hashSeed?: string;
    zeroesTables?: boolean;
    stride?: number;
    stripeWidth?: number;
    backups?: number;
    hasStrictEncoding?: boolean;
  };
}

function count(key: "offset" | "revision"): Setter {
  return (chosen, value = "") => (chosen[key] = parseCNumber(value, key));
}

function toggle(key: "keepsFreeBlocks" | "dropsAttributes", setting: boolean): Setter {
  return (chosen, value, name) => {
    // mke2fs ignores any value here and turns the option on. Only the value 1 agrees with that, so other values are
    // refused.
    if (value !== undefined && value !== "1") throw new UsageError(`-E ${name} takes no value`);
    chosen[key] = setting;
  };
}

export function parseBackups(text: string): number {
  const backups = parseCNumber(text, "num_backup_sb");
  if (backups > 2) throw new UsageError(`num_backup_sb takes 0, 1 or 2, not ${text}`);
  return backups;
}

export function requireEncoding(text: string): void {
  if (!/^utf8(-12\.1)?$/.test(text)) throw new UsageError(`encoding takes utf8 or utf8-12.1, not "${text}"`);
}

export function parseStrictness(text: string): boolean {
  if (!/^(no)?strict$/.test(text)) throw new UsageError(`encoding_flags takes strict or nostrict, not "${text}"`);
  return text === "strict";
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
  hash_seed: ({ tuning }, value = "") => (tuning.hashSeed = parseUuid(value)),
  lazy_itable_init: ({ tuning }, value = "1") => (tuning.zeroesTables = parseCNumber(value, "lazy_itable_init") === 0),
  // This option only allows the journal to be left unwritten. inodekit always zeroes the journal, so the value is only
  // validated.
  lazy_journal_init: (_, value = "1") => parseCNumber(value, "lazy_journal_init"),
  discard: toggle("keepsFreeBlocks", false),
  nodiscard: toggle("keepsFreeBlocks", true),
  stride: ({ tuning }, value = "") => (tuning.stride = parseCNumber(value, "stride")),
  stripe_width: ({ tuning }, value = "") => (tuning.stripeWidth = parseCNumber(value, "stripe_width")),
  no_copy_xattrs: toggle("dropsAttributes", true),
  resize: (chosen, value = "") => (chosen.growsTo = value),
  revision: count("revision"),
  num_backup_sb: ({ tuning }, value = "") => (tuning.backups = parseBackups(value)),
  encoding(chosen, value = "") {
    requireEncoding(value);
    chosen.foldsCase = true;
  },
  encoding_flags: ({ tuning }, value = "") => (tuning.hasStrictEncoding = parseStrictness(value)),
};

export function parseExtended(lists: readonly string[]): Extended {
  const chosen: Extended = { root: {}, tuning: {} };
  for (const option of lists.flatMap((list) => list.split(",")).filter(Boolean)) {
    const [written = "", value] = option.split(/=(.*)/s);
    const name = written.replace("stripe-width", "stripe_width");
    if (!Object.hasOwn(SETTERS, name))
      throw new UsageError(
        `-E ${name} is not supported; the supported options are: ${Object.keys(SETTERS).join(", ")}`,
      );
    SETTERS[name]!(chosen, value, name);
  }
  return chosen;
}
