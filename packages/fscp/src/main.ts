import {
  flag,
  ifGiven,
  type ImageOperand,
  mainOf,
  OpenImages,
  parseImageOperand,
  parseOwner,
  Progress,
  runInterruptibly,
  Tool,
  UsageError,
  value,
} from "@inodekit/cli";
import {
  copyToHost,
  copyToImage,
  type Endpoint,
  finish,
  gather,
  hostDirectoryOf,
  hostPath,
  type HostPath,
  identityOf,
  isImageFile,
  openTar,
  OutputGate,
  Salvage,
  scanSources,
  STANDARD_INPUT,
  STANDARD_STREAM,
  statIfPresent,
  type Steps,
  streamFile,
  TAR_FILE,
  TarWriter,
  type TransferOptions,
  type TreeNode,
  writeHostFile,
} from "@inodekit/core";

class Fscp extends Tool {
  static override usage = Tool.Usage({
    description: "Copy files into, out of and between images, by the rules of cp.",
    details: `
      A path in an image is IMAGE:/path, and may hold wildcards (quote them). "-" is standard input or output.

      Whatever the destination cannot hold is listed before anything is written, and a copy that fails changes nothing.`,
    examples: [
      ["Copy a file in", "$0 notes.txt disk.img:/"],
      ["Copy what a folder holds, keeping modes, owners and times", "$0 -rp files/. disk.img:/"],
      ["Copy everything out", "$0 -r disk.img:/ out"],
      ["Print files", "$0 'disk.img:/docs/*.txt' -"],
      ["Write what a directory holds as a tar", "$0 --tar disk.img:/etc - | gzip > etc.tar.gz"],
    ],
  });

  readonly synopsis = "[options] SOURCE... DEST";
  recursive = flag("-r,-R,--recursive", "Copy directories, and symlinks as symlinks");
  preserve = flag("-p,--preserve", "Keep modes, owners, times and extended attributes, where the destination can");
  archive = flag("-a,--archive", "The same as -rp");
  noClobber = flag("-n,--no-clobber", "Leave files that exist alone");
  verbose = flag("-v,--verbose", "Print each copy made");

  owner = value("--owner", "UID:GID", "Give every copy to this owner");
  tar = flag("--tar", "The host side is a tar archive, to write or to read; implies -rp");
  salvage = flag("--salvage", "Copy what can be read of a damaged image, and list the rest; implies -r");

  private readonly missed: string[] = [];
  private readonly rescue = new Salvage();
  private gate = new OutputGate([]);

  async execute(): Promise<number> {
    if (this.operands.length < 2) throw new UsageError("name a source and a destination");
    const parsed = this.operands.map((operand) => (operand === "-" ? undefined : parseImageOperand(operand)));
    if (parsed.every((operand) => operand === undefined)) throw this.noImageNamed();

    const files = [...new Set(parsed.flatMap((operand) => operand?.image ?? []))];
    const archived = this.tar ? this.operands.slice(0, -1).filter((_, index) => !parsed[index]) : [];
    this.gate = new OutputGate(files, archived.map(hostPath));
    if (this.operands.at(-1) === "-") this.gate.admitStandardOutput();
    const images = new OpenImages({ ...this.access, isShared: files.length > 1 });
    try {
      const destination = this.endpoint(images, this.operands.at(-1)!, parsed.at(-1), true);
      const sources = this.operands
        .slice(0, -1)
        .map((operand, index) => this.endpoint(images, operand, parsed[index], false));
      const written = parsed.at(-1)?.image;
      if (!this.tar) await this.copy(this.scan(sources, written), destination, images);
      else if (written) await this.readTar(sources, written, destination, images);
      else await this.writeTar(this.scan(sources, written), destination, images);
    } finally {
      images.close();
    }
    const missed = [...this.rescue.missed, ...this.missed];
    for (const message of [...this.rescue.notes, ...missed]) this.console.warn(message);
    return missed.length > 0 ? this.failureStatus : 0;
  }

  private get keepsAll(): boolean {
    return this.preserve || this.archive || this.tar;
  }

  private scan(sources: Endpoint[], written: HostPath | undefined): TreeNode[] {
    const stats = written && statIfPresent(written);
    return scanSources(sources, {
      recursive: this.recursive || this.archive || this.salvage || this.tar,
      attributes: this.keepsAll,
      warn: this.console.warn,
      onMissed: (message) => this.missed.push(message),
      scanImage: this.salvage ? this.rescue.scanImage : undefined,
      avoid: stats ? { identity: identityOf(stats), onSkipped: this.console.warn } : undefined,
    });
  }

  private async readTar(
    [source, ...others]: Endpoint[],
    image: HostPath,
    destination: Endpoint,
    images: OpenImages,
  ): Promise<void> {
    if (!source || source.kind === "image" || others.length > 0)
      throw new UsageError("--tar reads one archive from the host, or writes one there");
    const archive = openTar(
      source.kind === "host" ? source.path : STANDARD_STREAM,
      hostDirectoryOf(image),
      this.console.warn,
    );
    await this.copy([archive.tree], destination, images).finally(() => archive.close());
  }

  /** A single directory is archived as its contents, so that the archive can fill a new image. */
  private async writeTar(nodes: TreeNode[], destination: Endpoint, images: OpenImages): Promise<void> {
    const { out, warn } = this.console;
    const top = nodes.length === 1 && nodes[0]?.children ? nodes[0] : gather(nodes, "the archive");
    const produce = (write: (bytes: Buffer) => void): Steps =>
      new TarWriter(write, { override: ifGiven(this.owner, parseOwner), onSkipped: warn }).write(top);
    const output = destination.kind === "host" ? this.admit(this.gate, destination.path, TAR_FILE) : STANDARD_STREAM;
    if (typeof output !== "string") await runInterruptibly(writeHostFile(output, produce), () => images.close());
    else if (out.isTerminal) throw new UsageError("a tar is not for a terminal; redirect it, or name a file");
    else finish(produce((bytes) => out.bytes(bytes)));
  }

  private noImageNamed(): UsageError {
    const image = this.operands.find((operand) => isImageFile(hostPath(operand))) ?? "IMAGE";
    return new UsageError(`no operand is a path in an image; write ${image}:/ for an image's root`);
  }

  private endpoint(
    images: OpenImages,
    operand: string,
    inImage: ImageOperand | undefined,
    writable: boolean,
  ): Endpoint {
    const report = this.salvage && !writable ? this.rescue.report : undefined;
    if (!inImage) return operand === "-" ? { kind: "stream" } : { kind: "host", path: hostPath(operand) };
    const volume = images.open(inImage.image, { writable, report });
    if (report) this.rescue.weigh(volume);
    return { kind: "image", volume, path: inImage.path };
  }

  private async copy(nodes: TreeNode[], destination: Endpoint, images: OpenImages): Promise<void> {
    const { out, err } = this.console;
    let mayBlock = nodes.includes(STANDARD_INPUT) && destination.kind === "image";
    if (destination.kind === "stream") {
      for (const node of nodes) finish(streamFile(node, (bytes) => out.bytes(bytes)));
      return;
    }
    const progress = new Progress(err);
    const copies: string[] = [];
    const isSingle = nodes.length === 1 && nodes[0]?.type === "file";
    const options: TransferOptions = {
      preserve: this.keepsAll,
      override: ifGiven(this.owner, parseOwner),
      noClobber: this.noClobber,
      gate: this.gate,
      onRead() {
        mayBlock = false;
        images.close(destination.kind === "image" ? destination.volume : undefined);
      },
      onStart: progress.onStart,
      onProgress: progress.onProgress,
      onCopied: this.verbose ? (from, to) => copies.push(`${from} -> ${to}`) : undefined,
      onNumbered: this.verbose ? undefined : (from, to) => copies.push(isSingle ? to : `${from} -> ${to}`),
      onMissed: (message) => this.missed.push(message),
    };
    const steps =
      destination.kind === "image"
        ? copyToImage(nodes, destination.volume, destination.path, options)
        : copyToHost(nodes, destination.path, options);
    try {
      // While it waits for input a copy has nothing to tidy, so Ctrl-C may simply kill it.
      const isBlocking = (): boolean => mayBlock;
      while (isBlocking()) steps.next();
      await runInterruptibly(steps, () => {
        progress.stop();
        images.close();
      });
    } finally {
      progress.stop();
    }
    // Printed only now, as until the commit none of it is true.
    out.lines(copies);
  }
}

export const main = mainOf("fscp", Fscp);
