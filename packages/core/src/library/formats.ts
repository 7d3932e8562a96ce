import { type FormatDescription, formatDescriptions, type FormatLayout, formatLayout } from "../inspect/formats";
import { TEXT } from "./option-kinds";
import { COMMON_OPTIONS, type CommonOptions } from "./options";
import { lastArgument, optionsReader } from "./schema";

const readListOptions = optionsReader<CommonOptions>("listFormats", COMMON_OPTIONS);
const readDescribeOptions = optionsReader<CommonOptions>("describeFormat", COMMON_OPTIONS);

/** The formats that this release reads and writes. */
export function listFormats(): FormatDescription[] {
  readListOptions(lastArgument(arguments[0], arguments, 1));
  return formatDescriptions();
}

/** The limits of one format, and the offsets of its fields. `format` is a name or a description's path. */
export function describeFormat(format: string): FormatLayout {
  readDescribeOptions(lastArgument(arguments[1], arguments, 2));
  return formatLayout(TEXT.read(format, "the format"));
}
