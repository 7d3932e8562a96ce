import { EventEmitter } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import test from "ava";
import { createImage, truncateFiles } from "inodekit";

function newImage() {
  const image = createImage({ size: 2 ** 20 });
  image.writeFileSync("/old", "the only copy");
  return image;
}

type Image = ReturnType<typeof newImage>;

test("an async function or a generator is refused before it runs", (t) => {
  const image = newImage();
  const run = () => t.fail("the function ran");
  const asyncWork = async () => run();
  const works: any[] = [
    asyncWork,
    asyncWork.bind(null),
    function* () {
      yield run();
    },
    async function* () {
      yield run();
    },
    () =>
      (function* () {
        yield run();
      })(),
    "no function",
  ];
  for (const work of works) t.throws(() => image.transaction(work), { code: "EINVAL" }, String(work));
});

/** Each starts work that calls `change` later, and returns a promise or a thenable. */
const SCHEDULERS: Record<string, (change: () => void, events: EventEmitter) => unknown> = {
  "a promise chain": (change) => Promise.resolve().then(change),
  "a timer": (change) => nextTurn().then(change),
  "a promise that settles first": (change) => Promise.race([Promise.resolve(), nextTurn().then(change)]),
  "a listener": (change, events) => new Promise((resolve) => events.once("go", () => resolve(change()))),
  // oxlint-disable-next-line unicorn/no-thenable
  "a thenable": (change) => (setImmediate(change), { then() {} }),
};

const CHANGES: ((image: Image) => unknown)[] = [
  (image) => image.unlinkSync("/old"),
  (image) => image.renameSync("/old", "/moved"),
  (image) => image.transaction(() => image.writeFileSync("/old", "")),
  (image) => truncateFiles({ image, path: "/old" }, 0),
];

for (const [name, schedule] of Object.entries(SCHEDULERS)) {
  test(`neither half of a transaction is committed if it continues in ${name}`, async (t) => {
    t.plan(2 * CHANGES.length + 2);
    const image = newImage();
    const events = new EventEmitter();
    for (const change of CHANGES) {
      const work = () => {
        image.writeFileSync("/new", "first half");
        return schedule(() => void t.throws(() => change(image), { message: /rolled back/ }), events);
      };
      t.throws(() => image.transaction(work), { code: "EINVAL", message: /returned a promise/ });
      image.appendFileSync("/log", "caught ");
      await nextTurn();
      events.emit("go");
      await nextTurn();
      image.appendFileSync("/log", "settled ");
    }
    t.deepEqual(image.readdirSync("/"), ["log", "old"]);
    t.deepEqual(
      ["/old", "/log"].map((path) => image.readFileSync(path, "utf8")),
      ["the only copy", "caught settled ".repeat(CHANGES.length)],
    );
    image.close();
  });
}

test("work that a committed transaction scheduled may change the image", async (t) => {
  const image = newImage();
  t.throws(() => image.transaction(() => Promise.reject(new Error("never reported"))), { code: "EINVAL" });
  const { later } = image.transaction(() => ({ later: nextTurn().then(() => image.unlinkSync("/old")) }));
  await later;
  t.deepEqual(image.readdirSync("/"), []);
});
