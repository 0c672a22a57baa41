// Prints a deployment's events as JSON lines, once it has checked them. It resumes where it stopped.
//
//   npm ci && node consumer.js OBSERVER_FOLDER [BROKER_URL]
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect, nkeyAuthenticator } from "@nats-io/transport-node";
import { BrokenLedger, Verifier, toJSON, token } from "./verify.js";

/** Anything but loopback needs TLS. */
function tlsFor(servers, rootCA) {
  const local = (server) => /^(nats:\/\/)?(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/.test(server);
  if (rootCA) return { minVersion: "TLSv1.3", ca: rootCA };
  return servers.every(local) ? undefined : { minVersion: "TLSv1.3" };
}

async function main(dir, url) {
  if (!dir) throw new Error("usage: node consumer.js OBSERVER_FOLDER [BROKER_URL]");
  const wrongFolder = new Error(`${dir} is not an observer's folder; "ehrshare enroll observer" makes one`);
  if (!existsSync(join(dir, "identity.json"))) throw wrongFolder;
  const read = (file) => JSON.parse(readFileSync(join(dir, file), "utf8"));
  const { broker, deployment } = read("deployment.json");
  const identity = read("identity.json");
  if (identity.party.role !== "observer") throw wrongFolder;

  const me = token(identity.party.name);
  const prefix = `ehrshare.${token(deployment.name)}`;
  const stream = `ehrshare_${token(deployment.name)}_events`;
  const servers = (url ?? broker.url).split(",").map((server) => server.trim());
  const nc = await connect({
    servers,
    tls: tlsFor(servers, broker.root_ca),
    authenticator: nkeyAuthenticator(Buffer.from(identity.nkey_seed)),
    inboxPrefix: `_INBOX.${prefix}.${me}`, // the only reply subjects that the broker lets us hear
    maxReconnectAttempts: -1,
    ignoreAuthErrorAbort: true, // a broker that has just started has yet to read the ledger
  });
  const api = { apiPrefix: `${prefix}.js`, checkAPI: false };
  const verifier = new Verifier(deployment);

  function check(position, subject, data) {
    try {
      return verifier.accept(position, subject, data);
    } catch (problem) {
      if (problem instanceof BrokenLedger) throw new Error(`the ledger is broken: ${problem.message}`);
      console.error(`rejected the message at position ${position}: ${problem.message}`);
      return null;
    }
  }

  // The broker remembers our position but not our chain, so a later run reads the entries before it again.
  async function relink(after, before) {
    const { streams } = await jetstreamManager(nc, api);
    for (let seq = after + 1; seq < before; ) {
      const stored = await streams.getMessage(stream, { seq, next_by_subj: `${prefix}.events.ledger.>` });
      if (!stored || stored.seq >= before) return;
      check(stored.seq, stored.subject, stored.data);
      seq = stored.seq + 1;
    }
  }

  try {
    const consumer = await jetstream(nc, api).consumers.get(stream, `${me}__0`);
    const messages = await consumer.consume();
    for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => messages.stop());
    let position = 0;
    for await (const message of messages) {
      if (message.seq > position) {
        await relink(position, message.seq);
        const event = check(message.seq, message.subject, message.data);
        if (event) console.log(toJSON(event)); // your own work goes here, before the acknowledgement
        position = message.seq;
      }
      message.ack();
    }
  } finally {
    await nc.close();
  }
}

main(...process.argv.slice(2)).catch((problem) => {
  console.error(problem.message);
  process.exitCode = 1;
});
