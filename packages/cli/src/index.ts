// cli/: what the tools share: options, help, output, tables, progress and Ctrl-C.
export { optimiseLater } from "./compiler";
export { bitmapLines, inodeLines, inodeListLines, overviewLines, partitionLines } from "./dump";
export { formatLines } from "./format-list";
export { runInterruptibly } from "./interrupt";
export { localTime, modeText } from "./listing";
export { parseNewSize } from "./new-size";
export { outputName, parseImageOrRoot, parseSource, parseWholeImage } from "./operands";
export { flag, lastValue, singleValue, value, values } from "./options";
export { escapeMarkup, jsonText, Output, OutputClosed } from "./output";
export { parseOwner } from "./owner";
export { ProgressBar } from "./progress";
export { ifGiven, parseCount, parsePercent, parseSize, shortSize } from "./sizes";
export { alignedLines, type Cell, tableLines } from "./tables";
export { blamingUsage, Console, mainOf, reportFile, Tool } from "./tool";
export { UsageError } from "./usage-error";
export { parseUuid } from "./uuid";
export { builtLines, countsByCode, findingLines, geometryLine, placeText, usageLines, verdictLine } from "./views";
