import type { Workspace } from "./tools";

/** Writes an archive with Python's tarfile. The script has `add(name, data, **fields)`. */
export function pythonTar(w: Workspace, name: string, script: string, globalRecords = "{}") {
  const input = `
import io, tarfile
archive = tarfile.open("${name}", "w", format=tarfile.PAX_FORMAT, pax_headers=${globalRecords})
def add(name, data=b"", **fields):
    member = tarfile.TarInfo(name); member.size = len(data)
    for key, value in fields.items(): setattr(member, key, value)
    archive.addfile(member, io.BytesIO(data))
${script}
archive.close()`;
  w.ok("python3 -", { input });
}
