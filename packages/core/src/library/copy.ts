import { copyOf } from "../base/buffers";
import { namingSubject, refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { joinPath } from "../base/text";
import { OutputGate } from "../device/output-gate";
import { writeHostFile } from "../device/pending-file";
import { identityOf, statIfPresent, temporaryDirectory, writeToStream } from "../host/files";
import { hostDirectoryOf, type HostPath, STANDARD_STREAM } from "../host/path";
import { openTar } from "../tar/input";
import { TAR_FILE, TarWriter } from "../tar/writer";
import { copyToHost, copyToImage, destinationLinksOf, streamFile, type TransferOptions } from "../transfer/copy";
import { bytesToRead } from "../transfer/planning/demand";
import { excluding } from "../transfer/sources/exclusion";
import { Salvage } from "../transfer/sources/salvage";
import { CONTENTS, type Endpoint, gather, scanSources } from "../transfer/sources/sources";
import { bareDirectory, type OpenTree, type TreeNode } from "../transfer/tree";
import type { DestinationLinks } from "../transfer/tree-editor";
import { qualified, ROOT_PATH } from "../volume/paths";
import { expandWildcards, outermostOf } from "../volume/wildcards";
import { hostArgument } from "./arguments";
import {
  type ByteSink,
  type CopyDestination,
  type CopyOptions,
  type CopySource,
  type End,
  isInImage,
  isTar,
  readCopyRequest,
  requireLiteralDestination,
} from "./copy-request";
import { fileOf, type InImage, OpenVolumes, pathOf } from "./open";
import { accessOf, metered, warnIfOwnerless } from "./options";
import { lastArgument } from "./schema";

export interface CopyResult {
  /** One line for each file that was left out or may be incomplete. If there are any, `fscp` exits with 1. */
  missed: string[];
  /** One line for each damaged structure that salvage was still able to read. */
  notes: string[];
  /** The number that each file received, on a format whose files have numbers instead of names. */
  numbers: { source: string; destination: string }[];
}

/** The host file that a source or destination names, or the image file that contains it. */
function hostFileOf(end: End): HostPath | undefined {
  if (isInImage(end)) return fileOf(end.image);
  const named = isTar(end) ? end.tar : end;
  return typeof named === "function" ? undefined : hostArgument(named);
}

/** One call of `copyFiles`, with the images and archives that it has opened. */
class Copy {
  readonly result: CopyResult = { missed: [], notes: [], numbers: [] };
  private readonly volumes: OpenVolumes;
  private readonly gate: OutputGate;
  private readonly archives: OpenTree[] = [];
  private readonly salvage: Salvage | undefined;
  private readonly keepsAll: boolean;
  private readonly hasTar: boolean;

  constructor(
    private readonly sources: readonly CopySource[],
    private readonly destination: CopyDestination,
    private readonly options: CopyOptions,
  ) {
    const images = [...sources, destination].filter(isInImage);
    const files = (ends: readonly End[]): HostPath[] => ends.flatMap((end) => hostFileOf(end) ?? []);
    this.hasTar = [...sources, destination].some(isTar);
    this.keepsAll = this.hasTar || options.preserve === true;
    this.salvage = options.salvage ? new Salvage() : undefined;
    this.gate = new OutputGate({
      images: files(images),
      // A script may come from standard input.
      sources: options.script ? [STANDARD_STREAM] : this.hasTar ? files(sources.filter((end) => !isInImage(end))) : [],
    });
    const isShared = new Set(images.map(({ image }) => fileOf(image) ?? image)).size > 1;
    this.volumes = new OpenVolumes({ ...accessOf(options), isShared });
  }

  *run(meter: TransferOptions): Steps<CopyResult> {
    const { destination, options, result, salvage } = this;
    if (this.sources.length === 0) throw refusal("EINVAL", "no source was given; name something to copy");
    const written = isInImage(destination) ? this.volumes.open(destination.image, true) : undefined;
    if (!written && hostFileOf(destination) !== undefined) options.script?.publishFor(hostFileOf(destination)!, false);
    const path = written && pathOf(destination as InImage);
    if (written) requireLiteralDestination(written, destination as InImage);
    if (written && options.owner) warnIfOwnerless(written.format.name, written.limits, options);
    const destinationLinks =
      written && path !== undefined && this.sources.every(isTar)
        ? namingSubject(written.label, () => destinationLinksOf(written, path))
        : undefined;
    const nodes = this.sources.flatMap((source) => this.scan(source, destinationLinks));
    const transfer: TransferOptions = {
      ...meter,
      preserve: this.keepsAll,
      override: options.owner,
      noClobber: options.noClobber,
      update: options.update,
      force: options.force,
      unlinksFirst: this.hasTar,
      target: options.target,
      gate: this.gate,
      hold: options.script?.hold,
      onRead: () => this.volumes.close(written),
      onCopied: options.onCopy,
      onNumbered: (source, to) => result.numbers.push({ source, destination: to }),
      onMissed: (message) => result.missed.push(message),
    };
    if (nodes.length === 0 && !isTar(destination)) return result;
    if (written) yield* copyToImage(nodes, written, destinationLinks ? ROOT_PATH : path!, transfer);
    else yield* this.writeOut(nodes, transfer);
    return { ...result, missed: [...(salvage?.missed ?? []), ...result.missed], notes: salvage?.notes ?? [] };
  }

  close(): void {
    for (const archive of this.archives) archive.close();
    this.volumes.close();
  }

  private scan(source: CopySource, destinationLinks: DestinationLinks | undefined): TreeNode[] {
    const { options, salvage } = this;
    const excludes = excluding(options.exclude);
    const image = isInImage(this.destination) ? hostFileOf(this.destination) : undefined;
    if (isTar(source)) {
      const archive = openTar(hostArgument(source.tar), image ? hostDirectoryOf(image) : temporaryDirectory(), {
        warn: options.onWarning,
        excludes,
        destinationLinks,
      });
      this.archives.push(archive);
      return [archive.tree];
    }
    const stats = image && statIfPresent(image);
    const recursive = options.script ? "directories" : options.recursive || this.hasTar || options.salvage;
    return scanSources(this.endpointsOf(source, Boolean(recursive)), {
      recursive,
      attributes: this.keepsAll,
      excludes,
      dereference: options.dereference,
      warn: options.onWarning,
      onMissed: (message) => this.result.missed.push(message),
      scanImage: salvage?.scanImage,
      avoid: stats ? { identity: identityOf(stats), onSkipped: options.onWarning } : undefined,
    });
  }

  private endpointsOf(source: string | URL | InImage, isRecursive: boolean): Endpoint[] {
    if (isInImage(source)) {
      const volume = this.volumes.open(source.image, false, this.salvage?.report);
      this.salvage?.repairInMemory(volume);
      const named = pathOf(source);
      const paths = namingSubject(qualified(volume, named), () => {
        const matches = source.wildcards ? expandWildcards(volume, named) : [named];
        return isRecursive ? outermostOf(volume, matches) : matches;
      });
      return paths.map((path) => ({ kind: "image", volume, path }));
    }
    const path = hostArgument(source);
    this.options.script?.publishFor(path, true);
    return [path === STANDARD_STREAM ? { kind: "stream" } : { kind: "host", path }];
  }

  private *writeOut(nodes: TreeNode[], transfer: TransferOptions): Steps {
    const { destination, gate } = this;
    const named = isTar(destination) ? destination.tar : (destination as string | URL | ByteSink);
    if (named === STANDARD_STREAM) gate.admitStandardOutput();
    const given = typeof named === "function" ? (bytes: Buffer): void => named(copyOf(bytes)) : named;
    const target = given === STANDARD_STREAM ? (bytes: Buffer): void => writeToStream(1, bytes) : given;
    if (typeof target !== "function" && !isTar(destination)) {
      const path = hostArgument(target);
      // If the host ignores case, even a plain file may collide with a pending copy whose name differs only in case.
      for (const { name, children } of nodes)
        if (children || process.platform !== "linux") this.options.script?.publishFor(joinPath(path, name), false);
      return yield* copyToHost(nodes, path, transfer);
    }
    if (typeof target !== "function" && transfer.noClobber && statIfPresent(hostArgument(target))) return;
    transfer.onStart?.(bytesToRead(bareDirectory(CONTENTS, nodes, "")));
    const produce = isTar(destination) ? this.archiving(nodes, transfer) : streaming(nodes, transfer);
    yield* typeof target === "function"
      ? produce(target)
      : writeHostFile(gate.admit(hostArgument(target), TAR_FILE), produce);
  }

  /** A single directory is archived as its contents, so that the archive can fill a new image. */
  private archiving(nodes: TreeNode[], { override, onProgress }: TransferOptions): (write: ByteSink) => Steps {
    const top = nodes.length === 1 && nodes[0]?.children ? nodes[0] : gather(nodes, "the archive");
    return (write) => new TarWriter(write, { override, onProgress, onSkipped: this.options.onWarning }).write(top);
  }
}

function streaming(nodes: readonly TreeNode[], { onProgress }: TransferOptions): (write: ByteSink) => Steps {
  return function* (write) {
    for (const node of nodes) yield* streamFile(node, write, onProgress);
  };
}

export function* copySteps(
  sources: CopySource | readonly CopySource[],
  destination: CopyDestination,
  given?: CopyOptions,
): Steps<CopyResult> {
  const { from, to, options } = readCopyRequest(sources, destination, given);
  const copy = new Copy(from, to, options);
  try {
    return yield* metered(options, (meter) => copy.run(meter));
  } finally {
    copy.close();
  }
}

/** Copies among the host, tar archives and images, as `fscp` does. If it throws, nothing has been copied. */
export function copyFiles(
  sources: CopySource | readonly CopySource[],
  destination: CopyDestination,
  options?: CopyOptions,
): CopyResult {
  return finish(copySteps(sources, destination, lastArgument(options, arguments, 3)));
}
