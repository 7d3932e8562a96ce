import {
  flag,
  type ImageOperand,
  mainOf,
  OpenImages,
  parseImageOperand,
  Progress,
  runInterruptibly,
  Tool,
  UsageError,
} from "@inodekit/cli";
import {
  copyToHost,
  copyToImage,
  type Endpoint,
  finish,
  hostPath,
  identityOf,
  isImageFile,
  Salvage,
  scanSources,
  STANDARD_INPUT,
  statIfPresent,
  streamFile,
  type TransferOptions,
  type TreeNode,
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
    ],
  });

  readonly synopsis = "[options] SOURCE... DEST";
  recursive = flag("-r,-R,--recursive", "Copy directories, and symlinks as symlinks");
  preserve = flag("-p,--preserve", "Keep modes, owners and times, where the destination can");
  archive = flag("-a,--archive", "The same as -rp");
  noClobber = flag("-n,--no-clobber", "Leave files that exist alone");
  verbose = flag("-v,--verbose", "Print each copy made");

  salvage = flag("--salvage", "Copy what can be read of a damaged image, and list the rest; implies -r");

  private readonly missed: string[] = [];
  private readonly rescue = new Salvage();

  async execute(): Promise<number> {
    if (this.operands.length < 2) throw new UsageError("name a source and a destination");
    const parsed = this.operands.map((operand) => (operand === "-" ? undefined : parseImageOperand(operand)));
    if (parsed.every((operand) => operand === undefined)) throw this.noImageNamed();

    const images = new OpenImages(this.access);
    try {
      const destination = this.endpoint(images, this.operands.at(-1)!, parsed.at(-1), true);
      const written = parsed.at(-1) && statIfPresent(parsed.at(-1)!.image);
      const sources = this.operands
        .slice(0, -1)
        .map((operand, index) => this.endpoint(images, operand, parsed[index], false));
      const nodes = scanSources(sources, {
        recursive: this.recursive || this.archive || this.salvage,
        scanImage: this.salvage ? this.rescue.scanImage : undefined,
        avoid: written && { identity: identityOf(written), onSkipped: this.console.warn },
      });
      await this.copy(nodes, destination, images, nodes.includes(STANDARD_INPUT) && destination.kind === "image");
    } finally {
      images.close();
    }
    const missed = [...this.rescue.missed, ...this.missed];
    for (const message of [...this.rescue.notes, ...missed]) this.console.warn(message);
    return missed.length > 0 ? this.failureStatus : 0;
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
    if (inImage) return { kind: "image", volume: images.open(inImage.image, { writable, report }), path: inImage.path };
    return operand === "-" ? { kind: "stream" } : { kind: "host", path: hostPath(operand) };
  }

  private async copy(nodes: TreeNode[], destination: Endpoint, images: OpenImages, mayBlock: boolean): Promise<void> {
    const { out, err } = this.console;
    if (destination.kind === "stream") {
      for (const node of nodes) finish(streamFile(node, (bytes) => out.bytes(bytes)));
      return;
    }
    const progress = new Progress(err);
    const copies: string[] = [];
    const isSingle = nodes.length === 1 && nodes[0]?.type === "file";
    const options: TransferOptions = {
      preserve: this.preserve || this.archive,
      noClobber: this.noClobber,
      openImages: images.identities,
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
