// container/: OCI and Docker images, as a source of nodes.
import { withSubject, namingSubject } from "../base/errors";
import { decode } from "../base/text";
import { type HostPath, STANDARD_STREAM } from "../host/path";
import type { ExtractionOptions } from "../tar/source";
import type { OpenTree } from "../transfer/tree";
import { Blobs } from "./blobs";
import { referencesIn } from "./catalog";
import { type Choice, chooseLayers } from "./choice";
import { LayerStack } from "./layer-stack";
import { openLayer } from "./layers";

/** Returns the tree of files that a running container would see. Their data stays in the layers until it is copied. */
export function openContainer(
  path: HostPath,
  scratchDirectory: HostPath,
  options: Choice & Omit<ExtractionOptions, "destinationLinks">,
): OpenTree {
  const label = path === STANDARD_STREAM ? "standard input" : decode(path);
  const blobs = namingSubject(label, () => new Blobs(path, label, scratchDirectory));
  try {
    const stack = new LayerStack(label, options);
    const layers = chooseLayers(referencesIn(blobs), options, (message) => options.warn?.(`${label}: ${message}`));
    layers.forEach((layer, index) => {
      const name = `${label}: layer ${index + 1}`;
      namingSubject(name, () => stack.add(openLayer(blobs, layer), name));
    });
    return { tree: stack.finish(), close: () => blobs.close() };
  } catch (error) {
    blobs.close();
    throw withSubject(label, error);
  }
}
