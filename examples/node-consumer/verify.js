// The checks that docs/asyncapi.yaml asks of a reader of events. No I/O.
import { createHash, createPublicKey, verify } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { decode } from "@msgpack/msgpack";

/** A ledger that nothing after it can mend. Any other error costs only one message. */
export class BrokenLedger extends Error {}

const sha256 = (bytes) => createHash("sha256").update(bytes).digest();

/** The form in which a name appears in subjects. */
export function token(name) {
  if (/^[a-z0-9-]{1,32}$/.test(name)) return name;
  return `${name.replace(/[^A-Za-z0-9-]/g, "").toLowerCase().slice(0, 16)}_${sha256(name).toString("hex", 0, 12)}`;
}

/** JSON with bytes in base64, as deployment.json has them. */
export function toJSON(value) {
  return JSON.stringify(value, function (key, plain) {
    return this[key] instanceof Uint8Array ? Buffer.from(this[key]).toString("base64") : plain;
  });
}

// Each kind's sources, which are "ledger" or a sender, and the name that its subject ends in.
const services = ["ca", "gm", "cloud"];
const kinds = new Map([
  ["deployment-created", [["ledger"]]],
  ["enrolled", [["ledger"], (p) => p.party.name]],
  ["function-defined", [["ledger"], (p) => p.function.name]],
  ["granted", [["ledger"], (p) => p.institution]],
  ["version-bumped", [["ledger"]]],
  ["reads-closed", [["ledger"]]],
  ["strict-enabled", [["ledger"]]],
  ["party-removed", [["ledger"], (p) => p.name]],
  ["party-rekeyed", [["ledger"], (p) => p.party.name]],
  ["function-retired", [["ledger"], (p) => p.function]],
  ["upi-broadcast", [["gm"], (p) => p.function]],
  ["key-issued", [["ca"], (p) => p.institution]],
  ["update-key-issued", [["ca"]]],
  ["batch-stored", [["cloud"], (p) => p.holder]],
  ["records-changed", [["cloud"], (p) => p.holder]],
  ["records-purged", [["cloud"]]],
  ["ciphertexts-served", [["cloud"], (p) => p.institution]],
  ["reencryption-progress", [["cloud"]]],
  ["reencryption-failing", [["cloud"]]],
  ["reencryption-completed", [["cloud"]]],
  ["request-denied", [services]],
  ["event-rejected", [services]],
  ["copy-refused", [services]],
  ["copy-took-over", [services]],
]);

// The decoder allocates whatever length an array claims. An envelope needs none, and the rest is signed.
const unsigned = { maxArrayLength: 16, maxMapLength: 64 };
const signed = { maxArrayLength: 1 << 16, maxMapLength: 1 << 16 };

/** How many events are remembered, to recognise their copies. */
const recentIDs = 1 << 15;

export class Verifier {
  #deployment;
  #keys;
  #hashes = []; // of the ledger's entries
  #seen = new Set();

  /** Takes the "deployment" of deployment.json, which is the root of trust. */
  constructor(deployment) {
    this.#deployment = deployment;
    this.#keys = services.map((name) => {
      const x = Buffer.from(deployment[name].signing_key, "base64").toString("base64url");
      return [name, createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } })];
    });
  }

  /**
   * Checks the stream's next message. Returns its event, or null for a copy or
   * for a kind from a later release. Throws if the message does not count.
   */
  accept(position, subject, data) {
    const { header, payload, hash } = this.open(subject, data);
    const fresh = header.entry ? this.#link(header, payload, hash) : this.#remember(header);
    if (!fresh || !kinds.has(header.kind)) return null;
    const { kind, id, sender, entry } = header;
    return { kind, position, id, time: new Date(header.time), sender, entry, payload };
  }

  /** Checks one message by itself: its signature, its sender and its subject. */
  open(subject, data) {
    const envelope = decode(data, unsigned);
    if (envelope?.v !== 1) throw new Error("it is not an envelope of format 1");
    const bytes = Buffer.concat([Buffer.from("ehrshare/1"), sha256(envelope.header), sha256(envelope.payload)]);
    // Trying all three keys means that the header is not decoded until it is known to be signed.
    const [sender] = this.#keys.find(([, key]) => verify(null, bytes, key, envelope.signature)) ?? [];
    if (!sender) throw new Error("it is not signed by the gm, the ca or the cloud");

    const header = decode(envelope.header, signed);
    if (header.sender !== sender) throw new Error(`the ${sender} signed it under another name`);
    if (header.subject !== subject) throw new Error("it was signed for another subject");
    if (header.entry && sender !== "gm") throw new Error(`the ${sender} may not write the ledger`);
    const hash = sha256(bytes).toString("hex");
    if (!kinds.has(header.kind)) return { header, hash };

    const payload = decode(envelope.payload, signed);
    const [sources, about] = kinds.get(header.kind);
    const source = header.entry ? "ledger" : sender;
    if (!sources.includes(source)) throw new Error(`the ${sender} may not send this ${header.kind} event`);
    const topic = about ? token(about(payload)) : "all";
    if (subject !== `ehrshare.${token(this.#deployment.name)}.events.${source}.${header.kind}.${topic}`) {
      throw new Error("its subject does not fit its payload");
    }
    return { header, payload, hash };
  }

  #link({ entry, previous, kind }, payload, hash) {
    if (this.#hashes[entry - 1] === hash) return false;
    if (entry !== this.#hashes.length + 1 || previous !== this.#hashes.at(-1)) {
      throw new BrokenLedger(`entry ${entry} does not follow entry ${this.#hashes.length}`);
    }
    const first = kind === "deployment-created";
    if (first !== (entry === 1) || (first && !isDeepStrictEqual(JSON.parse(toJSON(payload.deployment)), this.#deployment))) {
      throw new BrokenLedger("it was not begun for this deployment.json");
    }
    this.#hashes.push(hash);
    return true;
  }

  #remember({ sender, id }) {
    const key = `${sender} ${id}`;
    if (this.#seen.has(key)) return false;
    this.#seen.add(key);
    if (this.#seen.size > recentIDs) this.#seen.delete(this.#seen.values().next().value);
    return true;
  }
}
