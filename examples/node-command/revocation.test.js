// A whole revocation, through nothing but the ehrshare command on PATH: JSON lines and exit statuses.
// It makes a deployment of its own, on loopback, with synthetic records.
const assert = require("node:assert/strict");
const { spawn, spawnSync } = require("node:child_process");
const { once } = require("node:events");
const { mkdtempSync, rmSync, writeFileSync } = require("node:fs");
const { createServer } = require("node:net");
const { tmpdir } = require("node:os");
const { join } = require("node:path");
const { createInterface } = require("node:readline");
const { test } = require("node:test");

const parse = (text) => text.split("\n").filter(Boolean).map((line) => JSON.parse(line));

async function freeAddress() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return `nats://127.0.0.1:${port}`;
}

// until collects a stream's JSON lines, up to the first that is accepted.
async function until(stream, accept) {
  const lines = [];
  for await (const line of createInterface({ input: stream })) {
    lines.push(JSON.parse(line));
    if (accept(lines.at(-1))) return lines;
  }
  assert.fail(`the command ended after ${JSON.stringify(lines)}`);
}

test("a revoked institution is refused, and another does not notice", { timeout: 120_000 }, async (t) => {
  const cwd = mkdtempSync(join(tmpdir(), "ehrshare-"));
  const options = { cwd, encoding: "utf8", env: { ...process.env, EHRSHARE_DIR: "deployment", EHRSHARE_URL: await freeAddress() } };
  const running = [];
  t.after(async () => {
    for (const child of running.reverse()) if (child.kill()) await once(child, "exit");
    rmSync(cwd, { recursive: true });
  });

  const attempt = (...args) => spawnSync("ehrshare", [...args, "--json"], options);
  function run(...args) {
    const { error, status, stdout, stderr } = attempt(...args);
    assert.ifError(error);
    assert.equal(status, 0, stderr);
    return parse(stdout);
  }
  function start(...args) {
    running.push(spawn("ehrshare", [...args, "--json"], options));
    return running.at(-1);
  }

  const patients = [{ id: "a", age: 61, sbp: 140 }, { id: "b", age: 47, sbp: 118 }, { id: "c", age: 73, sbp: 155 }];
  writeFileSync(join(cwd, "synthetic.csv"), ["id,age,sbp", ...patients.map((p) => `${p.id},${p.age},${p.sbp}`), ""].join("\n"));
  const expected = patients.map((p) => [p.id, 3 * p.age + 2 * p.sbp]);
  const results = (institution) => run("compute", "risk", "--as", institution).map((r) => [r.id, Number(r.value)]);

  run("init", "synthetic.csv", "--id", "id", "--function", "risk:age=3,sbp=2");
  const log = start("serve").stderr;
  await until(log, (line) => line.msg === "serving");
  log.resume(); // a full pipe would stop the server
  run("enroll", "holder", "clinic");
  run("enroll", "observer", "auditor");
  run("upload", "synthetic.csv", "--id", "id");
  for (const institution of ["lab", "insurer"]) {
    run("enroll", "institution", institution);
    run("grant", institution, "risk");
    assert.deepEqual(results(institution), expected);
  }

  const watch = start("watch", "--as", "auditor", "--durable", "test");
  const [{ version }] = run("revoke", "insurer", "risk", "--reason", "the agreement has ended");
  const refused = attempt("compute", "risk", "--as", "insurer");
  assert.deepEqual([refused.status, refused.stdout, parse(refused.stderr).at(-1).error.code], [3, "", "denied"]);

  const events = await until(watch.stdout, (e) => e.kind === "reencryption-completed" && e.payload.version >= version);
  const payload = (kind) => events.find((e) => e.kind === kind && e.payload.version === version).payload;
  assert.deepEqual(payload("version-bumped").revoked, [{ institution: "insurer", function: "risk" }]);
  assert.equal(payload("version-bumped").reason, "the agreement has ended");
  assert.deepEqual(payload("upi-broadcast").holders, ["lab"]);
  assert.equal(payload("reencryption-completed").records, patients.length);

  assert.deepEqual(results("lab"), expected);
  const [status] = run("status");
  assert.deepEqual([status.rights, status.cloud.completed], [[{ institution: "lab", function: "risk" }], version]);
});
