// Writes layers and container images for tests, with none of the product's code.
import { createImage } from "inodekit";
import { digest, type Workspace } from "./tools";

export const TYPE_FLAGS = { file: "0", link: "1", symlink: "2", device: "3", directory: "5", fifo: "6" };

export interface Member {
  path: string;
  type: keyof typeof TYPE_FLAGS;
  /** The contents of a file, or the target of a link. */
  data?: string;
  mode?: number;
  uid?: number;
  gid?: number;
  mtime?: number;
  attributes?: Record<string, string>;
}

function record(flag: string, member: Partial<Member>, body: string, link = "") {
  const { path = "pax", mode = 0o755, uid = 0, gid = 0, mtime = 1 } = member;
  const header = Buffer.alloc(512);
  header.write(path, 0, 100);
  const numbers = { 100: mode, 108: uid, 116: gid, 329: 1, 337: 3 };
  for (const [at, value] of Object.entries(numbers)) header.write(value.toString(8).padStart(7, "0"), Number(at));
  header.write(body.length.toString(8).padStart(11, "0"), 124);
  header.write(mtime.toString(8).padStart(11, "0"), 136);
  header.write(`        ${flag}${link}`, 148);
  header.write("ustar\x0000", 257);
  header.write(
    `${header
      .reduce((total, byte) => total + byte, 0)
      .toString(8)
      .padStart(6, "0")}\0`,
    148,
  );
  return [header, Buffer.from(body, "latin1"), Buffer.alloc(-body.length & 511)];
}

/** Reads "dir/", "symlink -> target", "name = earlier name", "file: contents", or "empty file". */
function parseMember(text: string): Member {
  const [, path, sign, data] = /^(.*?)(?:( ->| =|:) (.*))?$/.exec(text)!;
  if (sign === " ->" || sign === " =") return { path, type: sign === " =" ? "link" : "symlink", data };
  return { path, type: path.endsWith("/") ? "directory" : "file", data };
}

export function tarOf(...members: (Member | string)[]) {
  const records = members.flatMap((given) => {
    const member = typeof given === "string" ? parseMember(given) : given;
    const { type, data = "", attributes = {} } = member;
    // Each of these PAX records is from 10 to 99 bytes long, so its length has two digits.
    const pax = Object.entries(attributes)
      .map(([name, value]) => ` SCHILY.xattr.${name}=${value}\n`)
      .map((rest) => `${rest.length + 2}${rest}`)
      .join("");
    const own = type === "file" ? record("0", member, data) : record(TYPE_FLAGS[type], member, "", data);
    return pax ? [...record("x", {}, pax), ...own] : own;
  });
  return Buffer.concat([...records, Buffer.alloc(1024)]);
}

export const OCI = "application/vnd.oci.image.";

/** An OCI layout in a directory of a workspace. Its methods store a blob and return the descriptor. */
export class Layout {
  constructor(
    readonly w: Workspace,
    readonly directory = "c",
    readonly algorithm = "sha256",
  ) {}

  pathOf(descriptor) {
    return `${this.directory}/blobs/${descriptor.digest.replace(":", "/")}`;
  }

  digestOf(bytes: Buffer) {
    return `${this.algorithm}:${digest(bytes, this.algorithm)}`;
  }

  blob(mediaType: string, content) {
    const bytes = Buffer.isBuffer(content) ? content : Buffer.from(JSON.stringify(content));
    const descriptor = { mediaType, digest: this.digestOf(bytes), size: bytes.length };
    this.w.write(this.pathOf(descriptor), bytes);
    return descriptor;
  }

  config(tars: Buffer[], fields = {}) {
    const rootfs = { type: "layers", diff_ids: tars.map((tar) => this.digestOf(tar)) };
    return this.blob(`${OCI}config.v1+json`, { os: "linux", architecture: "amd64", rootfs, ...fields });
  }

  /** `manifest` and `config` replace fields of those documents. */
  image(tars: Buffer[], manifest = {}, config = {}) {
    const layers = "layers" in manifest ? [] : tars.map((tar) => this.blob(`${OCI}layer.v1.tar`, tar));
    const fields = { schemaVersion: 2, config: this.config(tars, config), layers, ...manifest };
    return this.blob(`${OCI}manifest.v1+json`, fields);
  }

  index(...manifests) {
    return this.blob(`${OCI}index.v1+json`, { schemaVersion: 2, manifests });
  }

  /** Writes index.json, and returns the source to build from. */
  publish(...manifests) {
    this.w.write(`${this.directory}/index.json`, JSON.stringify({ schemaVersion: 2, manifests }));
    this.w.write(`${this.directory}/oci-layout`, '{"imageLayoutVersion":"1.0.0"}');
    return `oci:${this.w.path(this.directory)}`;
  }
}

export function tagged(descriptor, tag: string, fullName?: string) {
  const annotations = { "org.opencontainers.image.ref.name": tag, "io.containerd.image.name": fullName };
  return { ...descriptor, annotations };
}

/** Builds an ext4 image in memory, and returns it with the paths of all that came from the source. */
export function built(from: string | string[], options = {}) {
  const image = createImage({ format: "ext4", size: 4 << 20, from, ...options });
  const paths = image.readdirSync("/", { recursive: true }).filter((path) => path !== "lost+found");
  return { image, paths: paths.toSorted() };
}

/** Lists the image that a source makes, in the notation of `tarOf`. */
export function listing(from: string | string[], options = {}) {
  const { image, paths } = built(from, options);
  const firstNames = new Map<number, string>();
  return paths.map((path) => {
    const stats = image.lstatSync(path);
    if (firstNames.has(stats.ino)) return `${path} = ${firstNames.get(stats.ino)}`;
    firstNames.set(stats.ino, path);
    if (stats.isDirectory()) return `${path}/`;
    if (stats.isSymbolicLink()) return `${path} -> ${image.readlinkSync(path)}`;
    return stats.size === 0 ? path : `${path}: ${image.readFileSync(path, "latin1")}`;
  });
}
