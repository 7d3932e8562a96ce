import { catchingDamage, tolerating } from "../../base/errors";
import { RunSet } from "../../base/run-set";
import { readIfPresent } from "../../device/device";
import { patched } from "../../device/patched";
import { type Change, plainStore } from "../../device/store";
import type { Inode } from "../../seam/inode";
import type { FindingCode } from "../../seam/problem";
import { Volume } from "../../volume/volume";
import { type Examination, examine } from "../check";
import { Namer } from "../describe";
import type { Fault } from "../fault-log";
import { Locator, type Subject, type WrongBytes } from "../locate";
import { recoverVolume } from "../recover";
import { type StalePointer, stalePointers } from "../stale";
import { Survey } from "../survey";

/** That a driver made one mistake, and the bytes that the image would have if it had not. */
export interface Hypothesis {
  readonly mistake: string;
  /** Leads up to "3 findings go". */
  readonly supposing: string;
  readonly changes: readonly Change[];
  /** Faults that go by its word alone. */
  readonly excuses?: (fault: Fault) => boolean;
  /** Faults that must all go. */
  readonly premises?: readonly Fault[];
  /** Where it puts the wrong bytes of a fault that it explains, if elsewhere than the fault does. */
  readonly placeOf?: (fault: Fault) => WrongBytes | undefined;
}

/** Proposes hypotheses, likeliest first. It must be quick to propose none. */
export type Suspicion = (evidence: Evidence) => Iterable<Hypothesis>;

/** A check's faults, with what hypotheses are made from. */
export class Evidence {
  readonly faults: readonly Fault[];
  readonly survey: Survey | undefined;
  readonly locator: Locator;
  readonly leaked: RunSet;
  private readonly places = new Map<Fault, WrongBytes>();
  private knownStale: StalePointer[] | undefined;
  private knownNamer: Namer | undefined;

  constructor(
    readonly subject: Subject,
    { faults, survey }: Examination,
  ) {
    [this.faults, this.survey] = [faults.filter(({ warning }) => !warning), survey];
    this.locator = new Locator(subject, survey);
    this.leaked = RunSet.of(this.ofCode("block-leaked").flatMap(({ blocks }) => blocks ?? []));
  }

  get stale(): StalePointer[] {
    return (this.knownStale ??= this.survey ? stalePointers(this.survey, this.leaked) : []);
  }

  ofCode(...codes: FindingCode[]): Fault[] {
    return this.faults.filter(({ code }) => codes.includes(code));
  }

  placeOf(fault: Fault): WrongBytes {
    if (!this.places.has(fault)) this.places.set(fault, this.locator.locate(fault));
    return this.places.get(fault)!;
  }

  inode(number: number): Inode | undefined {
    return catchingDamage(() => this.survey?.fs.inodes.read(number));
  }

  /** "/a (inode 2)", or "/a (inode 2) and 3 more". */
  nameOf(inodes: Iterable<number>): string {
    const [first, ...others] = new Set(inodes);
    const label = (this.knownNamer ??= new Namer(this.survey!)).labelOf(first!);
    return others.length > 0 ? `${label} and ${others.length} more` : label;
  }

  /** Checks the image again as it would be with these changes. Undefined if it could then not be checked. */
  suppose(changes: readonly Change[]): Evidence | undefined {
    const { label, format } = this.subject;
    const bytes = patched(this.subject.bytes, changes);
    const open = (): Volume => recoverVolume({ label, format, store: plainStore(bytes, "read") });
    const examination = tolerating(["ENOTSUP"], () => examine(open));
    return examination && new Evidence({ label, format, bytes }, examination);
  }

  /** Gives a field another value. Nothing, if the place is no number's. */
  setting({ integer, offset }: WrongBytes, value: number): Change[] {
    const bytes = integer && readIfPresent(this.subject.bytes, offset, integer.size);
    if (!bytes) return [];
    integer.set(bytes, value, -integer.offset);
    return [{ position: offset, bytes }];
  }
}
