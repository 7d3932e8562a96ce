import { DescribedGeometry } from "../geometry";
import type { Shapes } from "../shapes";

/** Two of these are prime, so that a division in a formula is unlikely to come out even for all of them. */
const SAMPLE_BLOCKS = [1024, 1021, 8191];

/** Refuses a description whose formulas for the geometry give other numbers than they did in earlier releases. */
export function requireSameGeometry(shapes: Shapes): void {
  const { written, regions, defaultBlocks, defaultInodes } = shapes.formulas;
  const others = [defaultBlocks, defaultInodes, ...regions.map(({ first }) => first)];
  const workOut = (geometry: DescribedGeometry): unknown[] => [
    geometry.workOutAll(),
    written.map(({ name }) => geometry.value(name)),
    others.map((formula) => formula && geometry.of(formula)),
  ];
  for (const blockSize of shapes.blockSizes) {
    for (const blocks of SAMPLE_BLOCKS) {
      const sample = (): DescribedGeometry =>
        new DescribedGeometry(shapes, blockSize, {}, { BLOCKS: blocks, INODES: 61, NOW: 0 });
      const [inC, compared] = [sample(), sample()];
      compared.isStrict = false;
      if (inC.ifPossible(() => workOut(inC))) workOut(compared);
    }
  }
}
