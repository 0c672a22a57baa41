import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Verifier, toJSON } from "./verify.js";

const golden = readFileSync(new URL("../../schema/testdata/golden.jsonl", import.meta.url), "utf8").trim().split("\n").map(JSON.parse);
const deployment = { name: "demo", ...Object.fromEntries(golden.map((g) => [g.header.sender, { signing_key: g.signing_key }])) };

for (const g of golden.filter((g) => g.header.subject.includes(".events."))) {
  test(`the golden ${g.name} event`, () => {
    const opened = new Verifier(deployment).open(g.header.subject, Buffer.from(g.message, "base64"));
    assert.deepEqual(JSON.parse(toJSON(opened)), { header: g.header, payload: g.payload, hash: g.hash });
  });
}
