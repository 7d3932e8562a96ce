import { getSystemErrorMap } from "node:util";

export type Koffi = typeof import("koffi");

/** koffi's own loader takes five times as long as its binary, and every tool needs it at once, for the lock. */
function requireKoffi(): Koffi {
  try {
    return require(`@koromix/koffi-linux-${process.arch}/linux_${process.arch}/koffi.node`) as Koffi;
  } catch {
    return require("koffi") as Koffi;
  }
}

let loaded: Koffi | null | undefined;

/**
 * The optional bridge to C, for the few calls that Node lacks. The constants and struct layouts used through it are
 * those of Linux on x86-64 and arm64; elsewhere, and without it, each caller has a plainer way.
 */
export function loadKoffi(): Koffi | undefined {
  if (loaded === undefined) {
    const wanted =
      process.platform === "linux" && ["x64", "arm64"].includes(process.arch) && !process.env["INODEKIT_NO_NATIVE"];
    try {
      loaded = wanted ? requireKoffi() : null;
    } catch {
      loaded = null;
    }
  }
  return loaded ?? undefined;
}

export type Argument = number | string | Uint8Array | BigInt64Array | null;

/** Gives the call's result, or throws its errno as Node would. */
export type SystemCall = (...values: Argument[]) => number;

let libc: ReturnType<Koffi["load"]> | undefined;

export function systemError(errno: number, syscall: string): Error {
  const [code, text] = getSystemErrorMap().get(-errno) ?? [`E${errno}`, `system error ${errno}`];
  return Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, errno: -errno, syscall });
}

function bind(name: string, result: string, parameters: string[]): SystemCall | null {
  const koffi = loadKoffi();
  if (!koffi) return null;
  let bound: (...values: Argument[]) => number | bigint;
  try {
    bound = (libc ??= koffi.load(null)).func(name, result, parameters) as typeof bound;
  } catch {
    return null;
  }
  return (...values) => {
    const value = Number(bound(...values));
    if (value < 0) throw systemError(koffi.errno(), name);
    return value;
  };
}

/** Declares a C library function. It is bound at first use, and is undefined without the bridge or the symbol. */
export function systemCall(name: string, result: string, parameters: string[]): () => SystemCall | undefined {
  let call: SystemCall | null | undefined;
  return () => (call === undefined ? (call = bind(name, result, parameters)) : call) ?? undefined;
}

export function cString(bytes: string): Buffer {
  return Buffer.from(`${bytes}\0`, "latin1");
}

/** The kernel refuses a path of half this length. */
const pathBytes = Buffer.allocUnsafeSlow(8192);
let pathHeld: string | undefined;

/** As `cString`, but in a buffer that the next call uses again. */
export function cPath(path: string): Buffer {
  if (path !== pathHeld) pathBytes[pathBytes.write((pathHeld = path), 0, pathBytes.length - 1, "latin1")] = 0;
  return pathBytes;
}
