import type { Statement } from "../../../base/statement";
import { RECORD_HEADER, recordSize } from "../../../parts/directories/records";
import { directoryBlockReasons } from "../../../wording/findings/ext-directories";

const { inode, record_length, name_length } = RECORD_HEADER.fields;

/**
 * On ext, even an unused record must be long enough for the name that it claims. This finds the first one that is not.
 * It stops at a broken chain of records, which the listing reports.
 */
export function unusedRecordFault(bytes: Buffer): Statement | undefined {
  for (let at = 0, length = 0; at + RECORD_HEADER.size <= bytes.length; at += length) {
    length = record_length.get(bytes, at);
    if (length < recordSize(1) || length % 4 !== 0) return undefined;
    if (inode.get(bytes, at) === 0 && recordSize(name_length.get(bytes, at)) > length)
      return directoryBlockReasons.unusedRecord(at, length);
  }
  return undefined;
}
