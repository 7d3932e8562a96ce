// Writes the library's public declarations as one file. It overwrites the committed copy, unless a directory is given.
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Extractor, ExtractorConfig, ExtractorLogLevel } from "@microsoft/api-extractor";

const root = fileURLToPath(new URL("..", import.meta.url));
const directory = resolve(process.argv[2] ?? join(root, "test", "library"));
const silent = { default: { logLevel: "none" } };

const config = ExtractorConfig.prepare({
  packageJsonFullPath: join(root, "package.json"),
  configObject: {
    projectFolder: root,
    mainEntryPointFilePath: join(root, "packages/core/dist/index.d.ts"),
    newlineKind: "lf",
    compiler: {
      overrideTsconfig: {
        compilerOptions: {
          lib: ["es2023"],
          types: ["node"],
          typeRoots: [join(root, "node_modules/@types")],
          skipLibCheck: true,
        },
        files: ["packages/core/dist/index.d.ts"],
      },
    },
    apiReport: {
      enabled: true,
      reportFileName: "library",
      reportFolder: directory,
      reportTempFolder: join(root, "node_modules/.cache/declarations"),
      includeForgottenExports: true,
    },
    messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
  },
});
const { succeeded } = Extractor.invoke(config, {
  localBuild: true,
  messageCallback: (message) => (message.handled = message.logLevel !== ExtractorLogLevel.Error),
});
process.exitCode = succeeded ? 0 : 1;
