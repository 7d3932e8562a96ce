import { join } from "node:path";
import test from "ava";
import { createImage } from "inodekit";
import { type Browser, chromium } from "playwright-core";
import { showSkippedUnless } from "../support/conditions";
import { SFSH_DAMAGE, sfshSample } from "../support/damage";
import { usedImage } from "../support/drivers";
import { ENV, hasProgram, Workspace } from "../support/tools";

const browserTest = hasProgram("chromium") ? test.serial : test.serial.skip;
const HOSTILE = ["<", "script><img src=x onerror=alert(1)><!--"];
let browser: Browser | undefined;

test.after.always(() => browser?.close());

/** Opens the report of a.img, and fails the test at any script error, dialog or request. */
async function openReport(t, w: Workspace, colorScheme: "light" | "dark" = "light") {
  w.run("dumpfs --html report.html a.img");
  const executablePath = w.ok("command -v chromium").trim();
  browser ??= await chromium.launch({
    executablePath,
    env: ENV,
    args: ["--disable-background-networking", "--disable-component-update"],
  });
  const page = await browser.newPage({ viewport: { width: 1360, height: 800 }, colorScheme });
  const surprises: string[] = [];
  page.on("pageerror", (error) => surprises.push(error.message));
  page.on("dialog", (dialog) => surprises.push(dialog.message()));
  page.on(
    "request",
    (request) =>
      request.url().endsWith("report.html") || request.url().startsWith("blob:") || surprises.push(request.url()),
  );
  await page.goto(`file://${join(w.directory, "report.html")}`);
  await page.waitForSelector("main");
  const press = async (...keys: string[]) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  const picture = () => page.evaluate<string>('document.querySelector("canvas").toDataURL()');
  return { page, press, picture, surprises, details: () => page.innerText("#details") };
}

browserTest(
  "a finding links to its block and files, a file highlights its blocks, and a block names its owner",
  async (t) => {
    const w = new Workspace(t);
    const sample = sfshSample({ checksums: false });
    SFSH_DAMAGE.find(({ name }) => name === "two files share a block")!.apply(sample);
    w.write("a.img", sample.bytes);
    const { page, press, picture, details, surprises } = await openReport(t, w);
    t.regex(await page.innerText("#summary"), /a.img[^]*sfsh[^]*2 errors/);

    await page.click(".finding");
    t.regex(await details(), new RegExp(`Block ${sample.block("/other")}[^]*doubly allocated[^]*/a/small[^]*/other`));
    t.regex(await page.innerText('[aria-selected="true"]'), /small/);

    await press("Escape");
    const unlit = await picture();
    await page.focus('[role="tree"]');
    await press("Home", "ArrowDown", "ArrowDown", "ArrowRight", "ArrowDown");
    await page.waitForSelector("text=blocks_allocated");
    t.regex(await details(), /\/a\/b\/large[^]*0–11 → blocks[^]*pointers in block[^]*12–19 →/);
    t.not(await picture(), unlit);

    await press("Tab", "Tab", "Tab", "Tab", "Tab", "Home", "ArrowRight", "Enter");
    t.regex(await details(), /Block 1\n[^]*the block bitmap/);
    await page.click("canvas", { position: { x: 62, y: 6 } });
    t.regex(await details(), /Block 0\n[^]*the superblock/);
    t.deepEqual(surprises, []);
  },
);

browserTest("[long] names are escaped, file contents are omitted, and both themes work", async (t) => {
  const w = new Workspace(t);
  w.ok(`mkdir -p 'in/${HOSTILE[0]}'; echo SECRET > 'in/${HOSTILE.join("/")}'`);
  w.ok(hasProgram("mke2fs") ? "mke2fs -q -t ext4 -O inline_data -d in a.img 4M" : "mkfs -d in a.img");
  const { page, details, surprises } = await openReport(t, w, "dark");
  await page.click('[role="treeitem"] >> text="</"');
  await page.click("text=onerror");
  await page.waitForSelector("text=links_count");
  t.true((await details()).includes(HOSTILE.join("/")));
  t.is(await page.locator("img").count(), 0);
  t.false(w.read("report.html").includes("SECRET"));

  const background = () => page.evaluate<string>("getComputedStyle(document.body).backgroundColor");
  t.is(await background(), "rgb(16, 19, 25)");
  await page.click("#theme");
  t.is(await background(), "rgb(243, 244, 247)");
  t.deepEqual(surprises, []);
});

browserTest("[long] 1 GiB with 50,000 files stays under 10 MB, scrolls and zooms", async (t) => {
  const w = new Workspace(t);
  const image = createImage({ path: w.path("a.img"), size: 2 ** 30 });
  image.transaction(() => {
    for (let index = 0; index < 50_000; index++)
      image.writeFileSync(`a-file-with-a-name-of-some-length-${index}`, index % 10 ? "" : "x");
  });
  image.close();
  const { page, press, details, surprises } = await openReport(t, w);
  t.true(w.read("report.html").length < 10e6);
  await page.focus('[role="tree"]');
  await press("End");
  await page.waitForSelector("text=links_count");
  t.regex(await details(), /length-9999\n/);
  await page.focus("#map .viewport");
  await press(..."+".repeat(12).split(""), "End", "Enter");
  t.regex(await page.innerText("#map header"), /1 block per cell/);
  t.regex(await details(), /Block 262143\n[^]*nothing/);
  t.deepEqual(surprises, []);
});

browserTest("[long] an image whose superblock is unusable still gets its findings", async (t) => {
  const w = new Workspace(t);
  w.write("a.img", sfshSample().bytes.fill(9, 24, 26));

  const { page, surprises } = await openReport(t, w);
  t.regex(await page.innerText("#findings"), /superblock-invalid/);
  t.deepEqual(surprises, []);
});

browserTest(
  "[long] causes are listed before the findings, and the search box finds a file in a collapsed directory",
  async (t) => {
    const w = new Workspace(t);
    const u = usedImage("fso");
    u.bytes.writeUInt32LE(0, u.inode(u.big) + u.size);
    w.write("a.img", u.bytes);
    const { page, press, details, surprises } = await openReport(t, w);
    t.regex(await page.innerText("#findings"), /cause: size-not-updated[^]*\/big[^]*block-leaked[^]*inode \d+, size/);
    await page.fill("#find", "SMAL");
    t.regex(await page.innerText("#files"), /1 of 12 names\s+\/dir\/small/);
    await press("Enter");
    t.regex(await details(), /\/dir\/small/);
    if (process.env.SHOT) await page.screenshot({ path: process.env.SHOT });
    t.deepEqual(surprises, []);
  },
);

showSkippedUnless(hasProgram("mke2fs"), "names stay text in the report of an ext4 image with inline data");
