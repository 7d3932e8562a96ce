import { CAPABILITY } from "../base/acl";
import { refusal } from "../base/errors";
import type { Attribute } from "../base/metadata";
import { byName } from "../base/text";

/** Linux's capabilities, in the order of their bits. */
const NAMES = (
  "chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap linux_immutable net_bind_service " +
  "net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module sys_rawio sys_chroot sys_ptrace sys_pacct sys_admin " +
  "sys_boot sys_nice sys_resource sys_time sys_tty_config mknod lease audit_write audit_control setfcap mac_override " +
  "mac_admin syslog wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore"
).split(" ");

const REVISION_2 = 0x02000000;
const VALUE_BYTES = 20;

/** Adds capabilities such as "cap_net_raw,cap_net_admin+ep" to a file's attributes. */
export function withCapabilities(attributes: readonly Attribute[], text: string): Attribute[] {
  const [, names = "", sets = ""] = /^([\w,]+)[+=]([eip]+)$/.exec(text.toLowerCase()) ?? [];
  const value = Buffer.concat(
    [attributes.find(({ name }) => name === CAPABILITY)?.value ?? Buffer.alloc(0)],
    VALUE_BYTES,
  );
  const setBit = (offset: number, bit: number): void =>
    void value.writeInt32LE(value.readInt32LE(offset) | (1 << bit), offset);
  value.writeUInt32LE(REVISION_2 | (value[0]! & 1) | Number(sets.includes("e")));
  for (const name of names.split(",")) {
    const bit = NAMES.indexOf(name.replace(/^cap_/, ""));
    if (bit < 0) throw refusal("EINVAL", `"${text}" is not a capability; write one such as cap_net_raw+ep`);
    // Permitted and inheritable words alternate: the low 32 bits of each, then the high.
    if (sets.includes("p")) setBit(4 + 8 * (bit >> 5), bit & 31);
    if (sets.includes("i")) setBit(8 + 8 * (bit >> 5), bit & 31);
  }
  return [...attributes.filter(({ name }) => name !== CAPABILITY), { name: CAPABILITY, value }].toSorted(byName);
}
