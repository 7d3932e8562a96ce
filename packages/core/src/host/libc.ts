import { getSystemErrorMap } from "node:util";

export type Koffi = typeof import("koffi");

/**
 * Loads koffi's binary directly if possible. Its loader takes five times as long, and every tool needs koffi at
 * start-up to lock the image.
 */
function requireKoffi(): Koffi {
  try {
    return require(`@koromix/koffi-linux-${process.arch}/linux_${process.arch}/koffi.node`) as Koffi;
  } catch {
    return require("koffi") as Koffi;
  }
}

let loaded: Koffi | null | undefined;

/**
 * Loads koffi, the optional package through which we call the few C functions that Node lacks. The constants and struct
 * layouts that we use are those of Linux on x86-64 and arm64. On other systems, or without the package, the result is
 * undefined and each caller uses a fallback.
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

/** Returns the call's result, or throws an error with its errno, as Node would. */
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

/**
 * Declares a C library function, which is bound at first use. The getter returns undefined if koffi or the function is
 * missing.
 */
export function systemCall(name: string, result: string, parameters: string[]): () => SystemCall | undefined {
  let call: SystemCall | null | undefined;
  return () => (call === undefined ? (call = bind(name, result, parameters)) : call) ?? undefined;
}

export function cString(bytes: string): Buffer {
  return Buffer.from(`${bytes}\0`, "latin1");
}

/** The kernel refuses any path of even half this length, so a path that is cut to fit is still refused. */
const pathBytes = Buffer.allocUnsafeSlow(8192);
let pathHeld: string | undefined;

/** Like `cString`, but the next call reuses the buffer. */
export function cPath(path: string): Buffer {
  if (path !== pathHeld) pathBytes[pathBytes.write((pathHeld = path), 0, pathBytes.length - 1, "latin1")] = 0;
  return pathBytes;
}
