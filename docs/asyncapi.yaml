asyncapi: 3.1.0
info:
  title: ehrshare
  version: "1"
  description: |
    Every event, request and reply of an ehrshare deployment. This file is generated from the Go package `schema` by
    `go test ./schema -update`. In the descriptions, a capitalised word such as SealingKey is the field `sealing_key`.
    `schema/testdata/golden.jsonl` holds one signed example of each message.

    ## Encoding

    A message is one msgpack map, the `Envelope`. Its `header` and `payload` are byte strings that hold msgpack maps in their
    turn, as each message's `contentSchema` says. A string of the format `binary` is msgpack's bin. A field that is not required
    is left out when it is empty. Extension types are refused. Skip the fields and the kinds of event that you do not know.

    ## Signatures

        signed    = "ehrshare/1" ‖ SHA-256(header) ‖ SHA-256(payload)
        signature = Ed25519(the sender's key, signed)

    Hash the bytes as they came, never a second encoding of them. Accept an event only if:

    1. `v` is 1, and the header's `sender` is `gm`, `ca` or `cloud`;
    2. the signature holds under that party's `signing_key` in `deployment.json` (base64);
    3. the header's `subject` is the one that the message came on, and fits the address of its kind;
    4. the sender is among the kind's `x-senders`;
    5. the header has an `entry` exactly if the kind has `x-ledger`. Of any kind, only `gm` may send one with an `entry`.

    ## The ledger

    Entries are numbered from 1. Each one's `previous` is the SHA-256 of `signed` of the entry before, in hex. Entry 1 has
    none, and repeats the `deployment` of `deployment.json`. An entry of an unknown kind is still a link in the chain.
    A second copy of an entry is harmless. Two different entries of one number, or a missing one, mean a broken ledger.
    Copies of any other event share their `sender` and `id`.

    ## Tokens

    Names enter subjects as tokens. A name of 1 to 32 of the characters `a-z`, `0-9` and `-` is its own token. Any other
    becomes its first 16 such characters, with A-Z counted as a-z, then `_`, then the first 12 bytes of the SHA-256 of its UTF-8 in hex.

    ## Connecting

    `deployment` and `party` stand for the tokens of their names.

    | | |
    | --- | --- |
    | broker | `broker.url` in `deployment.json`; off loopback, TLS 1.3, trusting `broker.root_ca` if it is set |
    | credentials | `nkey_seed` in `identity.json` |
    | inbox prefix | `_INBOX.ehrshare.{deployment}.{party}` |
    | JetStream API prefix | `ehrshare.{deployment}.js` |
    | event stream | `ehrshare_{deployment}_events` |
    | an observer's durable pull consumer | `{party}__0`: one event at a time, each to be acknowledged within 5 seconds |
    | public keys and broadcasts | the key-value bucket `ehrshare_{deployment}_public`; chunk i of a `Blob` is `{sha256}.{i}` |

    Events are read from the stream, not by subscribing to their subjects.

    ## Requests

    Sign a request with the Ed25519 key whose seed is `signing_seed` in `identity.json`. Give each attempt a new random `id`.
    The first attempt is answered with the error `challenge`: send it again with the `challenge` in that reply's header.
    A reply is signed by the service, and repeats the request's `subject` and `id`. Every request is safe to send again.

    ## Limits

    A message has at most 1048576 bytes, and an event 524288. A header or payload holds at most 65536 values, nested at most 16 deep.
    A name has at most 128 bytes.
defaultContentType: application/msgpack
servers:
  broker:
    host: localhost:4222
    protocol: nats
    description: The address is `broker.url` in deployment.json.
channels:
  batch-stored:
    address: ehrshare.{deployment}.events.cloud.batch-stored.{holder}
    parameters:
      deployment:
        description: The token of the deployment's name.
      holder:
        description: The token of the holder in the payload.
    messages:
      batch-stored:
        $ref: '#/components/messages/batch-stored'
  begin-request:
    address: ehrshare.{deployment}.request.cloud.begin.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      begin-request:
        $ref: '#/components/messages/begin-request'
  ciphertexts-served:
    address: ehrshare.{deployment}.events.cloud.ciphertexts-served.{institution}
    parameters:
      deployment:
        description: The token of the deployment's name.
      institution:
        description: The token of the institution in the payload.
    messages:
      ciphertexts-served:
        $ref: '#/components/messages/ciphertexts-served'
  close-reads-request:
    address: ehrshare.{deployment}.request.gm.close-reads.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      close-reads-request:
        $ref: '#/components/messages/close-reads-request'
  commit-batch-request:
    address: ehrshare.{deployment}.request.cloud.commit-batch.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      commit-batch-request:
        $ref: '#/components/messages/commit-batch-request'
  commit-key-request:
    address: ehrshare.{deployment}.request.cloud.commit-key.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      commit-key-request:
        $ref: '#/components/messages/commit-key-request'
  commit-part-request:
    address: ehrshare.{deployment}.request.cloud.commit-part.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      commit-part-request:
        $ref: '#/components/messages/commit-part-request'
  consumer-request:
    address: ehrshare.{deployment}.request.gm.consumer.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      consumer-request:
        $ref: '#/components/messages/consumer-request'
  copy-refused:
    address: ehrshare.{deployment}.events.{sender}.copy-refused.all
    parameters:
      deployment:
        description: The token of the deployment's name.
      sender:
        description: The sender's role.
        enum: [ca, gm, cloud]
    messages:
      copy-refused:
        $ref: '#/components/messages/copy-refused'
  copy-took-over:
    address: ehrshare.{deployment}.events.{sender}.copy-took-over.all
    parameters:
      deployment:
        description: The token of the deployment's name.
      sender:
        description: The sender's role.
        enum: [ca, gm, cloud]
    messages:
      copy-took-over:
        $ref: '#/components/messages/copy-took-over'
  define-request:
    address: ehrshare.{deployment}.request.gm.define.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      define-request:
        $ref: '#/components/messages/define-request'
  define-with-precision-request:
    address: ehrshare.{deployment}.request.gm.define-with-precision.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      define-with-precision-request:
        $ref: '#/components/messages/define-with-precision-request'
  deployment-created:
    address: ehrshare.{deployment}.events.ledger.deployment-created.all
    parameters:
      deployment:
        description: The token of the deployment's name.
    messages:
      deployment-created:
        $ref: '#/components/messages/deployment-created'
  describe-request:
    address: ehrshare.{deployment}.request.cloud.describe.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      describe-request:
        $ref: '#/components/messages/describe-request'
  enroll-request:
    address: ehrshare.{deployment}.request.gm.enroll.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      enroll-request:
        $ref: '#/components/messages/enroll-request'
  enrolled:
    address: ehrshare.{deployment}.events.ledger.enrolled.{name}
    parameters:
      deployment:
        description: The token of the deployment's name.
      name:
        description: The token of the name in the payload.
    messages:
      enrolled:
        $ref: '#/components/messages/enrolled'
  erase-request:
    address: ehrshare.{deployment}.request.cloud.erase.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      erase-request:
        $ref: '#/components/messages/erase-request'
  event-rejected:
    address: ehrshare.{deployment}.events.{sender}.event-rejected.all
    parameters:
      deployment:
        description: The token of the deployment's name.
      sender:
        description: The sender's role.
        enum: [ca, gm, cloud]
    messages:
      event-rejected:
        $ref: '#/components/messages/event-rejected'
  find-part-request:
    address: ehrshare.{deployment}.request.cloud.find-part.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      find-part-request:
        $ref: '#/components/messages/find-part-request'
  finish-request:
    address: ehrshare.{deployment}.request.cloud.finish.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      finish-request:
        $ref: '#/components/messages/finish-request'
  function-defined:
    address: ehrshare.{deployment}.events.ledger.function-defined.{name}
    parameters:
      deployment:
        description: The token of the deployment's name.
      name:
        description: The token of the name in the payload.
    messages:
      function-defined:
        $ref: '#/components/messages/function-defined'
  function-key-request:
    address: ehrshare.{deployment}.request.ca.function-key.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      function-key-request:
        $ref: '#/components/messages/function-key-request'
  function-retired:
    address: ehrshare.{deployment}.events.ledger.function-retired.{function}
    parameters:
      deployment:
        description: The token of the deployment's name.
      function:
        description: The token of the function in the payload.
    messages:
      function-retired:
        $ref: '#/components/messages/function-retired'
  grant-request:
    address: ehrshare.{deployment}.request.gm.grant.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      grant-request:
        $ref: '#/components/messages/grant-request'
  granted:
    address: ehrshare.{deployment}.events.ledger.granted.{institution}
    parameters:
      deployment:
        description: The token of the deployment's name.
      institution:
        description: The token of the institution in the payload.
    messages:
      granted:
        $ref: '#/components/messages/granted'
  inbox:
    address: null
    description: The request's reply subject, under the caller's inbox prefix.
    messages:
      begin-reply:
        $ref: '#/components/messages/begin-reply'
      close-reads-reply:
        $ref: '#/components/messages/close-reads-reply'
      commit-batch-reply:
        $ref: '#/components/messages/commit-batch-reply'
      commit-key-reply:
        $ref: '#/components/messages/commit-key-reply'
      commit-part-reply:
        $ref: '#/components/messages/commit-part-reply'
      consumer-reply:
        $ref: '#/components/messages/consumer-reply'
      define-reply:
        $ref: '#/components/messages/define-reply'
      define-with-precision-reply:
        $ref: '#/components/messages/define-with-precision-reply'
      describe-reply:
        $ref: '#/components/messages/describe-reply'
      enroll-reply:
        $ref: '#/components/messages/enroll-reply'
      erase-reply:
        $ref: '#/components/messages/erase-reply'
      error:
        $ref: '#/components/messages/error'
      find-part-reply:
        $ref: '#/components/messages/find-part-reply'
      finish-reply:
        $ref: '#/components/messages/finish-reply'
      function-key-reply:
        $ref: '#/components/messages/function-key-reply'
      grant-reply:
        $ref: '#/components/messages/grant-reply'
      list-reply:
        $ref: '#/components/messages/list-reply'
      master-key-reply:
        $ref: '#/components/messages/master-key-reply'
      parcel-reply:
        $ref: '#/components/messages/parcel-reply'
      put-chunk-reply:
        $ref: '#/components/messages/put-chunk-reply'
      read-reply:
        $ref: '#/components/messages/read-reply'
      rekey-reply:
        $ref: '#/components/messages/rekey-reply'
      remove-reply:
        $ref: '#/components/messages/remove-reply'
      retire-reply:
        $ref: '#/components/messages/retire-reply'
      revoke-reply:
        $ref: '#/components/messages/revoke-reply'
      rotate-reply:
        $ref: '#/components/messages/rotate-reply'
      screen-reply:
        $ref: '#/components/messages/screen-reply'
      select-reply:
        $ref: '#/components/messages/select-reply'
      status-reply:
        $ref: '#/components/messages/status-reply'
      strict-reply:
        $ref: '#/components/messages/strict-reply'
      upgrade-ca-reply:
        $ref: '#/components/messages/upgrade-ca-reply'
      upgrade-cloud-reply:
        $ref: '#/components/messages/upgrade-cloud-reply'
      uploads-reply:
        $ref: '#/components/messages/uploads-reply'
      user-key-reply:
        $ref: '#/components/messages/user-key-reply'
      verify-reply:
        $ref: '#/components/messages/verify-reply'
  key-issued:
    address: ehrshare.{deployment}.events.ca.key-issued.{institution}
    parameters:
      deployment:
        description: The token of the deployment's name.
      institution:
        description: The token of the institution in the payload.
    messages:
      key-issued:
        $ref: '#/components/messages/key-issued'
  list-request:
    address: ehrshare.{deployment}.request.cloud.list.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      list-request:
        $ref: '#/components/messages/list-request'
  master-key-request:
    address: ehrshare.{deployment}.request.ca.master-key.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      master-key-request:
        $ref: '#/components/messages/master-key-request'
  parcel-request:
    address: ehrshare.{deployment}.request.ca.parcel.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      parcel-request:
        $ref: '#/components/messages/parcel-request'
  party-rekeyed:
    address: ehrshare.{deployment}.events.ledger.party-rekeyed.{name}
    parameters:
      deployment:
        description: The token of the deployment's name.
      name:
        description: The token of the name in the payload.
    messages:
      party-rekeyed:
        $ref: '#/components/messages/party-rekeyed'
  party-removed:
    address: ehrshare.{deployment}.events.ledger.party-removed.{name}
    parameters:
      deployment:
        description: The token of the deployment's name.
      name:
        description: The token of the name in the payload.
    messages:
      party-removed:
        $ref: '#/components/messages/party-removed'
  put-chunk-request:
    address: ehrshare.{deployment}.request.cloud.put-chunk.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      put-chunk-request:
        $ref: '#/components/messages/put-chunk-request'
  read-request:
    address: ehrshare.{deployment}.request.cloud.read.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      read-request:
        $ref: '#/components/messages/read-request'
  reads-closed:
    address: ehrshare.{deployment}.events.ledger.reads-closed.all
    parameters:
      deployment:
        description: The token of the deployment's name.
    messages:
      reads-closed:
        $ref: '#/components/messages/reads-closed'
  records-changed:
    address: ehrshare.{deployment}.events.cloud.records-changed.{holder}
    parameters:
      deployment:
        description: The token of the deployment's name.
      holder:
        description: The token of the holder in the payload.
    messages:
      records-changed:
        $ref: '#/components/messages/records-changed'
  records-purged:
    address: ehrshare.{deployment}.events.cloud.records-purged.all
    parameters:
      deployment:
        description: The token of the deployment's name.
    messages:
      records-purged:
        $ref: '#/components/messages/records-purged'
  reencryption-completed:
    address: ehrshare.{deployment}.events.cloud.reencryption-completed.all
    parameters:
      deployment:
        description: The token of the deployment's name.
    messages:
      reencryption-completed:
        $ref: '#/components/messages/reencryption-completed'
  reencryption-failing:
    address: ehrshare.{deployment}.events.cloud.reencryption-failing.all
    parameters:
      deployment:
        description: The token of the deployment's name.
    messages:
      reencryption-failing:
        $ref: '#/components/messages/reencryption-failing'
  reencryption-progress:
    address: ehrshare.{deployment}.events.cloud.reencryption-progress.all
    parameters:
      deployment:
        description: The token of the deployment's name.
    messages:
      reencryption-progress:
        $ref: '#/components/messages/reencryption-progress'
  rekey-request:
    address: ehrshare.{deployment}.request.gm.rekey.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      rekey-request:
        $ref: '#/components/messages/rekey-request'
  remove-request:
    address: ehrshare.{deployment}.request.gm.remove.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      remove-request:
        $ref: '#/components/messages/remove-request'
  request-denied:
    address: ehrshare.{deployment}.events.{sender}.request-denied.all
    parameters:
      deployment:
        description: The token of the deployment's name.
      sender:
        description: The sender's role.
        enum: [ca, gm, cloud]
    messages:
      request-denied:
        $ref: '#/components/messages/request-denied'
  retire-request:
    address: ehrshare.{deployment}.request.gm.retire.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      retire-request:
        $ref: '#/components/messages/retire-request'
  revoke-request:
    address: ehrshare.{deployment}.request.gm.revoke.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      revoke-request:
        $ref: '#/components/messages/revoke-request'
  rotate-request:
    address: ehrshare.{deployment}.request.gm.rotate.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      rotate-request:
        $ref: '#/components/messages/rotate-request'
  screen-request:
    address: ehrshare.{deployment}.request.cloud.screen.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      screen-request:
        $ref: '#/components/messages/screen-request'
  select-request:
    address: ehrshare.{deployment}.request.cloud.select.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      select-request:
        $ref: '#/components/messages/select-request'
  status-request:
    address: ehrshare.{deployment}.request.cloud.status.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      status-request:
        $ref: '#/components/messages/status-request'
  strict-enabled:
    address: ehrshare.{deployment}.events.ledger.strict-enabled.all
    parameters:
      deployment:
        description: The token of the deployment's name.
    messages:
      strict-enabled:
        $ref: '#/components/messages/strict-enabled'
  strict-request:
    address: ehrshare.{deployment}.request.gm.strict.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      strict-request:
        $ref: '#/components/messages/strict-request'
  update-key-issued:
    address: ehrshare.{deployment}.events.ca.update-key-issued.all
    parameters:
      deployment:
        description: The token of the deployment's name.
    messages:
      update-key-issued:
        $ref: '#/components/messages/update-key-issued'
  upgrade-ca-request:
    address: ehrshare.{deployment}.request.ca.upgrade-ca.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      upgrade-ca-request:
        $ref: '#/components/messages/upgrade-ca-request'
  upgrade-cloud-request:
    address: ehrshare.{deployment}.request.cloud.upgrade-cloud.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      upgrade-cloud-request:
        $ref: '#/components/messages/upgrade-cloud-request'
  upi-broadcast:
    address: ehrshare.{deployment}.events.gm.upi-broadcast.{function}
    parameters:
      deployment:
        description: The token of the deployment's name.
      function:
        description: The token of the function in the payload.
    messages:
      upi-broadcast:
        $ref: '#/components/messages/upi-broadcast'
  uploads-request:
    address: ehrshare.{deployment}.request.cloud.uploads.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      uploads-request:
        $ref: '#/components/messages/uploads-request'
  user-key-request:
    address: ehrshare.{deployment}.request.gm.user-key.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      user-key-request:
        $ref: '#/components/messages/user-key-request'
  verify-request:
    address: ehrshare.{deployment}.request.cloud.verify.{caller}
    parameters:
      caller:
        description: The token of the sender's name.
      deployment:
        description: The token of the deployment's name.
    messages:
      verify-request:
        $ref: '#/components/messages/verify-request'
  version-bumped:
    address: ehrshare.{deployment}.events.ledger.version-bumped.all
    parameters:
      deployment:
        description: The token of the deployment's name.
    messages:
      version-bumped:
        $ref: '#/components/messages/version-bumped'
operations:
  begin:
    action: send
    summary: Send the begin request to the cloud.
    channel:
      $ref: '#/channels/begin-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/begin-reply'
        - $ref: '#/channels/inbox/messages/error'
  close-reads:
    action: send
    summary: Send the close-reads request to the gm.
    channel:
      $ref: '#/channels/close-reads-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/close-reads-reply'
        - $ref: '#/channels/inbox/messages/error'
  commit-batch:
    action: send
    summary: Send the commit-batch request to the cloud.
    channel:
      $ref: '#/channels/commit-batch-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/commit-batch-reply'
        - $ref: '#/channels/inbox/messages/error'
  commit-key:
    action: send
    summary: Send the commit-key request to the cloud.
    channel:
      $ref: '#/channels/commit-key-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/commit-key-reply'
        - $ref: '#/channels/inbox/messages/error'
  commit-part:
    action: send
    summary: Send the commit-part request to the cloud.
    channel:
      $ref: '#/channels/commit-part-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/commit-part-reply'
        - $ref: '#/channels/inbox/messages/error'
  consumer:
    action: send
    summary: Send the consumer request to the gm.
    channel:
      $ref: '#/channels/consumer-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/consumer-reply'
        - $ref: '#/channels/inbox/messages/error'
  define:
    action: send
    summary: Send the define request to the gm.
    channel:
      $ref: '#/channels/define-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/define-reply'
        - $ref: '#/channels/inbox/messages/error'
  define-with-precision:
    action: send
    summary: Send the define-with-precision request to the gm.
    channel:
      $ref: '#/channels/define-with-precision-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/define-with-precision-reply'
        - $ref: '#/channels/inbox/messages/error'
  describe:
    action: send
    summary: Send the describe request to the cloud.
    channel:
      $ref: '#/channels/describe-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/describe-reply'
        - $ref: '#/channels/inbox/messages/error'
  enroll:
    action: send
    summary: Send the enroll request to the gm.
    channel:
      $ref: '#/channels/enroll-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/enroll-reply'
        - $ref: '#/channels/inbox/messages/error'
  erase:
    action: send
    summary: Send the erase request to the cloud.
    channel:
      $ref: '#/channels/erase-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/erase-reply'
        - $ref: '#/channels/inbox/messages/error'
  find-part:
    action: send
    summary: Send the find-part request to the cloud.
    channel:
      $ref: '#/channels/find-part-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/find-part-reply'
        - $ref: '#/channels/inbox/messages/error'
  finish:
    action: send
    summary: Send the finish request to the cloud.
    channel:
      $ref: '#/channels/finish-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/finish-reply'
        - $ref: '#/channels/inbox/messages/error'
  function-key:
    action: send
    summary: Send the function-key request to the ca.
    channel:
      $ref: '#/channels/function-key-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/function-key-reply'
        - $ref: '#/channels/inbox/messages/error'
  grant:
    action: send
    summary: Send the grant request to the gm.
    channel:
      $ref: '#/channels/grant-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/grant-reply'
        - $ref: '#/channels/inbox/messages/error'
  list:
    action: send
    summary: Send the list request to the cloud.
    channel:
      $ref: '#/channels/list-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/list-reply'
        - $ref: '#/channels/inbox/messages/error'
  master-key:
    action: send
    summary: Send the master-key request to the ca.
    channel:
      $ref: '#/channels/master-key-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/master-key-reply'
        - $ref: '#/channels/inbox/messages/error'
  on-batch-stored:
    action: receive
    summary: Read batch-stored events from the event stream.
    channel:
      $ref: '#/channels/batch-stored'
  on-ciphertexts-served:
    action: receive
    summary: Read ciphertexts-served events from the event stream.
    channel:
      $ref: '#/channels/ciphertexts-served'
  on-copy-refused:
    action: receive
    summary: Read copy-refused events from the event stream.
    channel:
      $ref: '#/channels/copy-refused'
  on-copy-took-over:
    action: receive
    summary: Read copy-took-over events from the event stream.
    channel:
      $ref: '#/channels/copy-took-over'
  on-deployment-created:
    action: receive
    summary: Read deployment-created events from the event stream.
    channel:
      $ref: '#/channels/deployment-created'
  on-enrolled:
    action: receive
    summary: Read enrolled events from the event stream.
    channel:
      $ref: '#/channels/enrolled'
  on-event-rejected:
    action: receive
    summary: Read event-rejected events from the event stream.
    channel:
      $ref: '#/channels/event-rejected'
  on-function-defined:
    action: receive
    summary: Read function-defined events from the event stream.
    channel:
      $ref: '#/channels/function-defined'
  on-function-retired:
    action: receive
    summary: Read function-retired events from the event stream.
    channel:
      $ref: '#/channels/function-retired'
  on-granted:
    action: receive
    summary: Read granted events from the event stream.
    channel:
      $ref: '#/channels/granted'
  on-key-issued:
    action: receive
    summary: Read key-issued events from the event stream.
    channel:
      $ref: '#/channels/key-issued'
  on-party-rekeyed:
    action: receive
    summary: Read party-rekeyed events from the event stream.
    channel:
      $ref: '#/channels/party-rekeyed'
  on-party-removed:
    action: receive
    summary: Read party-removed events from the event stream.
    channel:
      $ref: '#/channels/party-removed'
  on-reads-closed:
    action: receive
    summary: Read reads-closed events from the event stream.
    channel:
      $ref: '#/channels/reads-closed'
  on-records-changed:
    action: receive
    summary: Read records-changed events from the event stream.
    channel:
      $ref: '#/channels/records-changed'
  on-records-purged:
    action: receive
    summary: Read records-purged events from the event stream.
    channel:
      $ref: '#/channels/records-purged'
  on-reencryption-completed:
    action: receive
    summary: Read reencryption-completed events from the event stream.
    channel:
      $ref: '#/channels/reencryption-completed'
  on-reencryption-failing:
    action: receive
    summary: Read reencryption-failing events from the event stream.
    channel:
      $ref: '#/channels/reencryption-failing'
  on-reencryption-progress:
    action: receive
    summary: Read reencryption-progress events from the event stream.
    channel:
      $ref: '#/channels/reencryption-progress'
  on-request-denied:
    action: receive
    summary: Read request-denied events from the event stream.
    channel:
      $ref: '#/channels/request-denied'
  on-strict-enabled:
    action: receive
    summary: Read strict-enabled events from the event stream.
    channel:
      $ref: '#/channels/strict-enabled'
  on-update-key-issued:
    action: receive
    summary: Read update-key-issued events from the event stream.
    channel:
      $ref: '#/channels/update-key-issued'
  on-upi-broadcast:
    action: receive
    summary: Read upi-broadcast events from the event stream.
    channel:
      $ref: '#/channels/upi-broadcast'
  on-version-bumped:
    action: receive
    summary: Read version-bumped events from the event stream.
    channel:
      $ref: '#/channels/version-bumped'
  parcel:
    action: send
    summary: Send the parcel request to the ca.
    channel:
      $ref: '#/channels/parcel-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/parcel-reply'
        - $ref: '#/channels/inbox/messages/error'
  put-chunk:
    action: send
    summary: Send the put-chunk request to the cloud.
    channel:
      $ref: '#/channels/put-chunk-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/put-chunk-reply'
        - $ref: '#/channels/inbox/messages/error'
  read:
    action: send
    summary: Send the read request to the cloud.
    channel:
      $ref: '#/channels/read-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/read-reply'
        - $ref: '#/channels/inbox/messages/error'
  rekey:
    action: send
    summary: Send the rekey request to the gm.
    channel:
      $ref: '#/channels/rekey-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/rekey-reply'
        - $ref: '#/channels/inbox/messages/error'
  remove:
    action: send
    summary: Send the remove request to the gm.
    channel:
      $ref: '#/channels/remove-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/remove-reply'
        - $ref: '#/channels/inbox/messages/error'
  retire:
    action: send
    summary: Send the retire request to the gm.
    channel:
      $ref: '#/channels/retire-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/retire-reply'
        - $ref: '#/channels/inbox/messages/error'
  revoke:
    action: send
    summary: Send the revoke request to the gm.
    channel:
      $ref: '#/channels/revoke-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/revoke-reply'
        - $ref: '#/channels/inbox/messages/error'
  rotate:
    action: send
    summary: Send the rotate request to the gm.
    channel:
      $ref: '#/channels/rotate-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/rotate-reply'
        - $ref: '#/channels/inbox/messages/error'
  screen:
    action: send
    summary: Send the screen request to the cloud.
    channel:
      $ref: '#/channels/screen-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/screen-reply'
        - $ref: '#/channels/inbox/messages/error'
  select:
    action: send
    summary: Send the select request to the cloud.
    channel:
      $ref: '#/channels/select-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/select-reply'
        - $ref: '#/channels/inbox/messages/error'
  status:
    action: send
    summary: Send the status request to the cloud.
    channel:
      $ref: '#/channels/status-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/status-reply'
        - $ref: '#/channels/inbox/messages/error'
  strict:
    action: send
    summary: Send the strict request to the gm.
    channel:
      $ref: '#/channels/strict-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/strict-reply'
        - $ref: '#/channels/inbox/messages/error'
  upgrade-ca:
    action: send
    summary: Send the upgrade-ca request to the ca.
    channel:
      $ref: '#/channels/upgrade-ca-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/upgrade-ca-reply'
        - $ref: '#/channels/inbox/messages/error'
  upgrade-cloud:
    action: send
    summary: Send the upgrade-cloud request to the cloud.
    channel:
      $ref: '#/channels/upgrade-cloud-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/upgrade-cloud-reply'
        - $ref: '#/channels/inbox/messages/error'
  uploads:
    action: send
    summary: Send the uploads request to the cloud.
    channel:
      $ref: '#/channels/uploads-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/uploads-reply'
        - $ref: '#/channels/inbox/messages/error'
  user-key:
    action: send
    summary: Send the user-key request to the gm.
    channel:
      $ref: '#/channels/user-key-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/user-key-reply'
        - $ref: '#/channels/inbox/messages/error'
  verify:
    action: send
    summary: Send the verify request to the cloud.
    channel:
      $ref: '#/channels/verify-request'
    reply:
      channel:
        $ref: '#/channels/inbox'
      messages:
        - $ref: '#/channels/inbox/messages/verify-reply'
        - $ref: '#/channels/inbox/messages/error'
components:
  messages:
    batch-stored:
      name: batch-stored
      description: BatchStored records an acknowledged batch. Batches are numbered from 1, in upload order.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/BatchStored'
    begin-reply:
      name: reply
      description: BeginReply says whether the holder has withdrawals, and so needs to screen its rows.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/BeginReply'
    begin-request:
      name: request
      description: BeginRequest comes before an upload's first part.
      x-senders: [holder]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/BeginRequest'
    ciphertexts-served:
      name: ciphertexts-served
      description: CiphertextsServed records that the cloud is about to let an institution read the first Batches batches. Reads of the same batches within a minute share one event.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/CiphertextsServed'
    close-reads-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    close-reads-request:
      name: request
      description: Change identifies a request that may add a ledger entry.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Change'
    commit-batch-reply:
      name: reply
      description: PartReply describes a stored part. Batch is 0 if there is none.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/PartReply'
    commit-batch-request:
      name: request
      description: CommitBatchRequest makes a Draft count. If the part is already stored, nothing changes.
      x-senders: [holder]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/CommitBatchRequest'
    commit-key-reply:
      name: reply
      description: Empty is a request or reply that says nothing.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Empty'
    commit-key-request:
      name: request
      description: CommitKeyRequest hands the cloud an update key that was sent as a Draft.
      x-senders: [ca]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/CommitKeyRequest'
    commit-part-reply:
      name: reply
      description: PartReply describes a stored part. Batch is 0 if there is none.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/PartReply'
    commit-part-request:
      name: request
      description: CommitPartRequest is CommitBatchRequest for an upload that has sent a BeginRequest.
      x-senders: [holder]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/CommitPartRequest'
    consumer-reply:
      name: reply
      description: ConsumerReply gives the consumer's name on the broker.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ConsumerReply'
    consumer-request:
      name: request
      description: ConsumerRequest finds or makes one of the caller's durable consumers, or removes it.
      x-senders: [observer, operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ConsumerRequest'
    copy-refused:
      name: copy-refused
      description: CopyRefused reports that a second copy of a service has stopped, since another is at work. Whoever started it has the service's keys.
      x-senders: [ca, gm, cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/CopyRefused'
    copy-took-over:
      name: copy-took-over
      description: CopyTookOver reports that a copy of a service has started work, since the one before no longer answered.
      x-senders: [ca, gm, cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/CopyTookOver'
    define-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    define-request:
      name: request
      description: DefineRequest adds a function.
      x-senders: [operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/DefineRequest'
    define-with-precision-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    define-with-precision-request:
      name: request
      description: DefineRequest adds a function.
      x-senders: [operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/DefineRequest'
    deployment-created:
      name: deployment-created
      description: DeploymentCreated is the ledger's first entry, and starts version 1.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/DeploymentCreated'
    describe-reply:
      name: reply
      description: Description is what the catalog says of a batch.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Description'
    describe-request:
      name: request
      description: DescribeRequest asks about one batch of a Selection.
      x-senders: [institution]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/DescribeRequest'
    enroll-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    enroll-request:
      name: request
      description: EnrollRequest admits a holder, institution, observer, worker or operator.
      x-senders: [operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/EnrollRequest'
    enrolled:
      name: enrolled
      description: Enrolled admits a party.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Enrolled'
    erase-reply:
      name: reply
      description: EraseReply counts the records that were erased, pending ones too.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/EraseReply'
    erase-request:
      name: request
      description: EraseRequest erases a holder's records, all or none. It has one of IDs, Upload and All, or else IDs and the Upload to which they are confined.
      x-senders: [holder, operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/EraseRequest'
    error:
      name: error
      description: Error is a refusal. It crosses the wire with a stable code, so errors.Is matches it against the values below on either side.
      x-senders: [ca, gm, cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Error'
    event-rejected:
      name: event-rejected
      description: EventRejected reports a ledger message that is forged, altered or out of order.
      x-senders: [ca, gm, cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/EventRejected'
    find-part-reply:
      name: reply
      description: PartReply describes a stored part. Batch is 0 if there is none.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/PartReply'
    find-part-request:
      name: request
      description: Part names one batch of one of the caller's uploads. Parts are committed in order, from 0.
      x-senders: [holder]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Part'
    finish-reply:
      name: reply
      description: FinishReply counts records.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/FinishReply'
    finish-request:
      name: request
      description: FinishRequest follows an upload's last part. With How, it makes a pending upload count, and erases what that replaces. Without, it changes nothing.
      x-senders: [holder]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/FinishRequest'
    function-defined:
      name: function-defined
      description: FunctionDefined names a weighted sum. A definition never changes.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/FunctionDefined'
    function-key-reply:
      name: reply
      description: Parcel is a large reply of the CA with its first chunk. The rest is fetched within a minute.
      x-senders: [ca]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Parcel'
    function-key-request:
      name: request
      description: FunctionRequest names one of the caller's functions.
      x-senders: [institution]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/FunctionRequest'
    function-retired:
      name: function-retired
      description: FunctionRetired ends new grants of a function. The rights that are held go on.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/FunctionRetired'
    grant-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    grant-request:
      name: request
      description: GrantRequest gives a right. Force overrides the disclosure guard.
      x-senders: [operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/GrantRequest'
    granted:
      name: granted
      description: Granted gives an institution a function, on all records, from this version on.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Granted'
    key-issued:
      name: key-issued
      description: KeyIssued records that the CA made a function key.
      x-senders: [ca]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/KeyIssued'
    list-reply:
      name: reply
      description: Holdings counts what the cloud stores.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Holdings'
    list-request:
      name: request
      description: FunctionRequest names one of the caller's functions.
      x-senders: [institution]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/FunctionRequest'
    master-key-reply:
      name: reply
      description: Parcel is a large reply of the CA with its first chunk. The rest is fetched within a minute.
      x-senders: [ca]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Parcel'
    master-key-request:
      name: request
      description: Empty is a request or reply that says nothing.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Empty'
    parcel-reply:
      name: reply
      description: Chunk is one piece of a Blob.
      x-senders: [ca]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Chunk'
    parcel-request:
      name: request
      description: ParcelRequest asks for another chunk of a Parcel.
      x-senders: [gm, institution]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ParcelRequest'
    party-rekeyed:
      name: party-rekeyed
      description: PartyRekeyed gives a party new keys, and ends the old ones. It keeps its name, and its records or rights.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/PartyRekeyed'
    party-removed:
      name: party-removed
      description: PartyRemoved shuts a party out for good. Its name is never used again, and a holder's records stay.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/PartyRemoved'
    put-chunk-reply:
      name: reply
      description: Empty is a request or reply that says nothing.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Empty'
    put-chunk-request:
      name: request
      description: PutChunkRequest stores one chunk of a Draft. A stored chunk never changes.
      x-senders: [holder, ca]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/PutChunkRequest'
    read-reply:
      name: reply
      description: ReadReply holds the chunk, and describes the whole Batch.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ReadReply'
    read-request:
      name: request
      description: ReadRequest asks for one chunk of a batch, by the right to Function, at the current Version.
      x-senders: [institution]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ReadRequest'
    reads-closed:
      name: reads-closed
      description: ReadsClosed ends the serving of whole batches, for everyone and for good. The cloud then serves only projections, to which it can add noise.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ReadsClosed'
    records-changed:
      name: records-changed
      description: RecordsChanged records an erasure, an update or a replacement, which took effect all at once.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/RecordsChanged'
    records-purged:
      name: records-purged
      description: RecordsPurged says that the broker no longer holds the identifier or the ciphertext of any record that was erased before Version began.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/RecordsPurged'
    reencryption-completed:
      name: reencryption-completed
      description: 'ReencryptionCompleted says that no batch is behind Version, and that all older ciphertexts and update keys are deleted. It covers every earlier version too: revocations in quick succession may share one.'
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ReencryptionCompleted'
    reencryption-failing:
      name: reencryption-failing
      description: ReencryptionFailing reports a batch that keeps failing. The cloud goes on trying.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ReencryptionFailing'
    reencryption-progress:
      name: reencryption-progress
      description: ReencryptionProgress says how many of the batches that were stored before Version have reached it.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ReencryptionProgress'
    rekey-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    rekey-request:
      name: request
      description: EnrollRequest admits a holder, institution, observer, worker or operator.
      x-senders: [operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/EnrollRequest'
    remove-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    remove-request:
      name: request
      description: NameRequest names the party to remove, or the function to retire.
      x-senders: [operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/NameRequest'
    request-denied:
      name: request-denied
      description: RequestDenied reports a refused request. These events are rate-limited.
      x-senders: [ca, gm, cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/RequestDenied'
    retire-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    retire-request:
      name: request
      description: NameRequest names the party to remove, or the function to retire.
      x-senders: [operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/NameRequest'
    revoke-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    revoke-request:
      name: request
      description: RevokeRequest takes away Rights, and every right of Institutions, for the cost of one version.
      x-senders: [operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/RevokeRequest'
    rotate-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    rotate-request:
      name: request
      description: RotateRequest starts a version that revokes nothing.
      x-senders: [operator, cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/RotateRequest'
    screen-reply:
      name: reply
      description: ScreenReply has the set of their places in the request.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ScreenReply'
    screen-request:
      name: request
      description: ScreenRequest asks which of some identifiers have been erased by name. They are not stored.
      x-senders: [holder]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ScreenRequest'
    select-reply:
      name: reply
      description: Selection is the records at one moment.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Selection'
    select-request:
      name: request
      description: SelectRequest begins a computation, by the right to Function.
      x-senders: [institution]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/SelectRequest'
    status-reply:
      name: reply
      description: CloudStatus says how far the cloud has come.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/CloudStatus'
    status-request:
      name: request
      description: Empty is a request or reply that says nothing.
      x-senders: [operator, observer]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Empty'
    strict-enabled:
      name: strict-enabled
      description: StrictEnabled makes every finding of the disclosure guard refuse a grant, for good.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/StrictEnabled'
    strict-reply:
      name: reply
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/ChangeReply'
    strict-request:
      name: request
      description: Change identifies a request that may add a ledger entry.
      x-senders: [operator]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Change'
    update-key-issued:
      name: update-key-issued
      description: UpdateKeyIssued records that the cloud has the key that leads to Version.
      x-senders: [ca]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/UpdateKeyIssued'
    upgrade-ca-reply:
      name: reply
      description: Empty is a request or reply that says nothing.
      x-senders: [ca]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Empty'
    upgrade-ca-request:
      name: request
      description: Empty is a request or reply that says nothing.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Empty'
    upgrade-cloud-reply:
      name: reply
      description: Empty is a request or reply that says nothing.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Empty'
    upgrade-cloud-request:
      name: request
      description: Empty is a request or reply that says nothing.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Empty'
    upi-broadcast:
      name: upi-broadcast
      description: UPIBroadcast tells the holders of a function to move their keys to Version.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/UPIBroadcast'
    uploads-reply:
      name: reply
      description: UploadsReply has the next few. It is empty after the last.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/UploadsReply'
    uploads-request:
      name: request
      description: UploadsRequest asks for a holder's uploads, from the one after the number After.
      x-senders: [holder, operator, observer]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/UploadsRequest'
    user-key-reply:
      name: reply
      description: Sealed is a secret under an institution's SealingKey.
      x-senders: [gm]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Sealed'
    user-key-request:
      name: request
      description: Empty is a request or reply that says nothing.
      x-senders: [institution]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/Empty'
    verify-reply:
      name: reply
      description: BatchReport describes a batch as the cloud's catalog has it, and holds none of its content.
      x-senders: [cloud]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/BatchReport'
    verify-request:
      name: request
      description: VerifyRequest has the cloud read one batch.
      x-senders: [operator, observer]
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/VerifyRequest'
    version-bumped:
      name: version-bumped
      description: VersionBumped starts a new version, which revokes the rights that it lists. It may list none.
      x-senders: [gm]
      x-ledger: true
      payload:
        allOf:
          - $ref: '#/components/schemas/Envelope'
          - properties:
              payload:
                contentSchema:
                  $ref: '#/components/schemas/VersionBumped'
  schemas:
    BatchReport:
      description: BatchReport describes a batch as the cloud's catalog has it, and holds none of its content.
      type: object
      required: [stored]
      properties:
        problem:
          description: Problem says why the batch cannot be read as it was stored. Upload is set only with it.
          type: string
        stored:
          $ref: '#/components/schemas/BatchStored'
        upload:
          type: integer
    BatchStored:
      description: BatchStored records an acknowledged batch. Batches are numbered from 1, in upload order.
      type: object
      required: [batch, holder, records, version, bytes]
      properties:
        batch:
          type: integer
        bytes:
          type: integer
        holder:
          type: string
        pending:
          description: Pending marks a batch of an update or a replacement. It counts once a records-changed has added it.
          type: boolean
        records:
          type: integer
        version:
          type: integer
    BeginReply:
      description: BeginReply says whether the holder has withdrawals, and so needs to screen its rows.
      type: object
      required: [screen]
      properties:
        screen:
          type: boolean
    BeginRequest:
      description: BeginRequest comes before an upload's first part.
      type: object
      properties:
        records:
          description: Records counts the upload's rows, if the holder knows that none of them is stored yet. If they cannot fit, the answer is ErrLimit, and whole-batch reads stay open.
          type: integer
        restricts:
          description: Restricts announces pending parts or rounded columns, of which a reader of whole batches would know nothing. The first such request in a deployment closes whole-batch reads.
          type: boolean
    Blob:
      description: Blob names a large object, which travels in chunks.
      type: object
      required: [sha256, size, chunk]
      properties:
        chunk:
          description: bytes in each chunk but the last
          type: integer
        sha256:
          description: hex
          type: string
        size:
          type: integer
    Broadcast:
      description: Broadcast locates the update information (the paper's UPI) for one function.
      type: object
      required: [function, update]
      properties:
        function:
          type: string
        update:
          $ref: '#/components/schemas/Blob'
    Change:
      description: Change identifies a request that may add a ledger entry.
      type: object
      required: [operation]
      properties:
        operation:
          description: Operation is a random ID that stays the same on every attempt, so that the change is made once.
          type: string
    ChangeReply:
      description: ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
      type: object
      required: [entry]
      properties:
        entry:
          type: integer
    Chunk:
      description: Chunk is one piece of a Blob.
      type: object
      required: [data]
      properties:
        data:
          type: string
          format: binary
    CiphertextsServed:
      description: CiphertextsServed records that the cloud is about to let an institution read the first Batches batches. Reads of the same batches within a minute share one event.
      type: object
      required: [institution, function, version, batches, records]
      properties:
        batches:
          type: integer
        function:
          type: string
        institution:
          type: string
        records:
          type: integer
        revision:
          description: Revision is that of the last records-changed. What it had erased, or had yet to add, is not served.
          type: integer
        version:
          type: integer
    CloudStatus:
      description: CloudStatus says how far the cloud has come.
      type: object
      required: [batches, records, version, completed, behind]
      properties:
        batches:
          type: integer
        behind:
          description: batches not known to be at Version
          type: integer
        completed:
          description: no batch is behind this version
          type: integer
        failing:
          type: array
          items:
            $ref: '#/components/schemas/ReencryptionFailing'
        idle_ms:
          description: IdleMillis is how long ago re-encryption that is owed last moved. It is 0 when none is owed.
          type: integer
        records:
          type: integer
        room:
          description: Room is nil if the cloud does not say.
          allOf:
            - $ref: '#/components/schemas/Room'
        uncounted:
          description: 'Uncounted is how many batches have a number and are not among Batches: pending ones, and those erased whole.'
          type: integer
        unpurged:
          description: Unpurged counts the erased records whose bytes are still on the broker. The first was erased at UnpurgedSince, in Unix milliseconds.
          type: integer
        unpurged_drafts:
          description: UnpurgedDrafts counts the unfinished transfers that may hold an erased record. UnpurgedSince covers them too.
          type: integer
        unpurged_since_ms:
          type: integer
        version:
          type: integer
    Column:
      description: Column is one column of a deployment. A cell v is encrypted as the integer v·10^Decimals.
      type: object
      required: [name, decimals, max]
      properties:
        codes:
          description: Codes maps the labels of a category to plain decimals.
          type: object
          additionalProperties:
            type: string
        decimals:
          type: integer
        max:
          description: Max bounds a cell's absolute value, as a plain decimal.
          type: string
        name:
          type: string
        origin:
          description: Origin is set for a column that a table need not have under this name.
          allOf:
            - $ref: '#/components/schemas/Origin'
        rounded:
          description: Rounded allows cells with more than Decimals places, which are rounded to the nearest. Without it they are refused.
          type: boolean
    CommitBatchRequest:
      description: CommitBatchRequest makes a Draft count. If the part is already stored, nothing changes.
      type: object
      required: [version, attempt, part, blob, fingerprint]
      properties:
        attempt:
          description: Attempt is 32 random hex digits, new each time that the object is sent.
          type: string
        blob:
          $ref: '#/components/schemas/Blob'
        fingerprint:
          description: Fingerprint is a hash of the records under the holder's own secret, with which it tells a repeated part from a different one.
          type: string
        labels:
          type: string
        part:
          $ref: '#/components/schemas/Part'
        version:
          description: Version is the one that a batch is encrypted for, or that an update key leads to.
          type: integer
    CommitKeyRequest:
      description: CommitKeyRequest hands the cloud an update key that was sent as a Draft.
      type: object
      required: [version, attempt, blob]
      properties:
        attempt:
          description: Attempt is 32 random hex digits, new each time that the object is sent.
          type: string
        blob:
          $ref: '#/components/schemas/Blob'
        version:
          description: Version is the one that a batch is encrypted for, or that an update key leads to.
          type: integer
    CommitPartRequest:
      description: CommitPartRequest is CommitBatchRequest for an upload that has sent a BeginRequest.
      type: object
      required: [version, attempt, part, blob, fingerprint]
      properties:
        allow_erased:
          description: AllowErased stores rows whose identifiers were erased by name. Otherwise the cloud erases those at once.
          type: boolean
        attempt:
          description: Attempt is 32 random hex digits, new each time that the object is sent.
          type: string
        blank:
          description: Blank is the set of slots whose rows the holder has left out. Their identifiers are empty.
          type: string
          format: binary
        blob:
          $ref: '#/components/schemas/Blob'
        fingerprint:
          description: Fingerprint is a hash of the records under the holder's own secret, with which it tells a repeated part from a different one.
          type: string
        labels:
          type: string
        part:
          $ref: '#/components/schemas/Part'
        rounded:
          description: Rounded is the set of columns, from 0, in which the holder has rounded cells.
          type: string
          format: binary
        version:
          description: Version is the one that a batch is encrypted for, or that an update key leads to.
          type: integer
    ConsumerReply:
      description: ConsumerReply gives the consumer's name on the broker.
      type: object
      required: [consumer]
      properties:
        consumer:
          type: string
    ConsumerRequest:
      description: ConsumerRequest finds or makes one of the caller's durable consumers, or removes it.
      type: object
      required: [name]
      properties:
        after:
          description: After is the stream position after which a new consumer starts.
          type: integer
        name:
          type: string
        remove:
          type: boolean
    CopyRefused:
      description: CopyRefused reports that a second copy of a service has stopped, since another is at work. Whoever started it has the service's keys.
      type: object
      required: [role]
      properties:
        role:
          type: string
          enum: [ca, gm, cloud, worker, operator, holder, institution, observer]
    CopyTookOver:
      description: CopyTookOver reports that a copy of a service has started work, since the one before no longer answered.
      type: object
      required: [role]
      properties:
        role:
          type: string
          enum: [ca, gm, cloud, worker, operator, holder, institution, observer]
    Coverage:
      description: Coverage is the records that a computation has results for. Only a change to those overtakes it.
      type: object
      properties:
        batches:
          description: Batches is the Read of its Selection.
          type: string
          format: binary
    DefineRequest:
      description: DefineRequest adds a function.
      type: object
      required: [operation, function]
      properties:
        function:
          $ref: '#/components/schemas/Function'
        operation:
          description: Operation is a random ID that stays the same on every attempt, so that the change is made once.
          type: string
    Deployment:
      description: Deployment is all that is fixed when a deployment is made. It is public, and it is every party's root of trust.
      type: object
      required: [name, suite, parameters, columns, ca, gm, cloud, operator]
      properties:
        ca:
          $ref: '#/components/schemas/Party'
        cloud:
          $ref: '#/components/schemas/Party'
        columns:
          oneOf:
            - type: array
              items:
                $ref: '#/components/schemas/Column'
            - type: "null"
        gm:
          $ref: '#/components/schemas/Party'
        name:
          type: string
        operator:
          description: the first one
          allOf:
            - $ref: '#/components/schemas/Party'
        parameters:
          description: the suite's own encoding
          type: string
          format: binary
        suite:
          type: string
    DeploymentCreated:
      description: DeploymentCreated is the ledger's first entry, and starts version 1.
      type: object
      required: [deployment, master_key, group_key, group]
      properties:
        deployment:
          $ref: '#/components/schemas/Deployment'
        group:
          description: the suite's hash of the group key, in hex
          type: string
        group_key:
          $ref: '#/components/schemas/Blob'
        master_key:
          $ref: '#/components/schemas/Blob'
        spreads:
          description: Spreads has one item for each column, if the deployment was planned from a sample.
          type: array
          items:
            $ref: '#/components/schemas/Spread'
    DescribeRequest:
      description: DescribeRequest asks about one batch of a Selection.
      type: object
      required: [function, batch, revision]
      properties:
        batch:
          type: integer
        covers:
          description: Covers is as in a ReadRequest.
          allOf:
            - $ref: '#/components/schemas/Coverage'
        function:
          type: string
        revision:
          type: integer
        since:
          type: string
    Description:
      description: Description is what the catalog says of a batch.
      type: object
      required: [holder, upload, records]
      properties:
        holder:
          type: string
        records:
          description: those that are left
          type: integer
        removed:
          description: Removed is the set of slots that have been erased between the request's Since and its Revision.
          type: string
          format: binary
        upload:
          type: integer
    Empty:
      description: Empty is a request or reply that says nothing.
      type: object
    EnrollRequest:
      description: EnrollRequest admits a holder, institution, observer, worker or operator.
      type: object
      required: [operation, party]
      properties:
        operation:
          description: Operation is a random ID that stays the same on every attempt, so that the change is made once.
          type: string
        party:
          $ref: '#/components/schemas/Party'
    Enrolled:
      description: Enrolled admits a party.
      type: object
      required: [by, operation, party]
      properties:
        by:
          type: string
        operation:
          description: Operation is the ID of the operator's request, by which a retry is recognised.
          type: string
        party:
          $ref: '#/components/schemas/Party'
    Envelope:
      description: A message as it travels.
      type: object
      required: [v, header, payload, signature]
      properties:
        header:
          type: string
          format: binary
          contentSchema:
            $ref: '#/components/schemas/Header'
        payload:
          type: string
          format: binary
        signature:
          description: Ed25519, over the header and the payload.
          type: string
          format: binary
        v:
          description: The envelope's format, which is 1.
          type: integer
    EraseReply:
      description: EraseReply counts the records that were erased, pending ones too.
      type: object
      required: [erased]
      properties:
        ahead:
          description: Ahead counts the identifiers that no record has, and that this request has withdrawn.
          type: integer
        erased:
          type: integer
        row_numbers:
          description: RowNumbers counts the IDs that number a row. Those rows are erased and nothing is withdrawn, but with AllowUnknown it is the other way round.
          type: integer
        unknown:
          description: Unknown is the set of places in IDs that name neither a record nor an earlier withdrawal. If it has any, nothing is erased. That is not sent as a refusal, since refusals are published.
          type: string
          format: binary
    EraseRequest:
      description: EraseRequest erases a holder's records, all or none. It has one of IDs, Upload and All, or else IDs and the Upload to which they are confined.
      type: object
      required: [operation]
      properties:
        all:
          type: boolean
        allow_unknown:
          description: AllowUnknown withdraws all the IDs, also those that no record has. None is taken for a row number.
          type: boolean
        holder:
          description: Holder is needed from an operator. A holder erases only its own.
          type: string
        ids:
          description: 'IDs are also withdrawn: the holder''s later uploads leave them out. Row numbers are not, and one that could mean more than one patient is ErrInvalid.'
          type: array
          items:
            type: string
        operation:
          description: Operation is a random ID that stays the same on every attempt, so that the change is made once.
          type: string
        upload:
          type: integer
    Error:
      description: Error is a refusal. It crosses the wire with a stable code, so errors.Is matches it against the values below on either side.
      type: object
      required: [code, message]
      properties:
        code:
          description: |-
            - `invalid` marks a malformed message, or an argument out of range.
            - `unauthenticated` marks an unknown sender or a wrong signature.
            - `denied` marks a sender that lacks the role or the right.
            - `not-found` marks a party, function or batch that does not exist.
            - `not-held` marks the revocation of a right that is not held.
            - `conflict` marks a name that is already used for something else.
            - `disclosure` marks a grant that the disclosure guard refuses.
            - `limit` marks a deployment that has no room for more of something.
            - `stale` marks a request made for a version that is no longer current.
            - `overtaken` marks a read that names a revision of the records which is no longer the current one.
            - `challenge` marks a request without a current challenge. The reply's header holds one.
            - `replayed` marks a request that has been seen before.
            - `unavailable` marks a peer that is down, busy or waiting for another. Try again.
            - `damaged` marks something that the broker had stored, and has lost or altered.
            - `failed` marks a fault in the agent that answered, such as a full disk.
          type: string
        message:
          type: string
    EventRejected:
      description: EventRejected reports a ledger message that is forged, altered or out of order.
      type: object
      required: [position, problem]
      properties:
        position:
          description: its sequence number in the event stream
          type: integer
        problem:
          type: string
    Finding:
      description: Finding is something that a grant newly lets its institution work out.
      type: object
      required: [kind, from]
      properties:
        columns:
          description: Columns are those given away. Function is the revoked one that can be rebuilt.
          type: array
          items:
            type: string
        from:
          description: From names the functions whose results it takes.
          oneOf:
            - type: array
              items:
                type: string
            - type: "null"
        function:
          type: string
        kind:
          type: string
    FinishReply:
      description: FinishReply counts records.
      type: object
      properties:
        added:
          type: integer
        duplicates:
          description: These two are set only without How. Duplicates have an identifier that another of the holder's uploads has too, and Erased have been erased since the upload was first made.
          type: integer
        erased:
          type: integer
        replaced:
          type: integer
    FinishRequest:
      description: FinishRequest follows an upload's last part. With How, it makes a pending upload count, and erases what that replaces. Without, it changes nothing.
      type: object
      required: [operation, upload, parts]
      properties:
        how:
          type: string
        operation:
          description: Operation is a random ID that stays the same on every attempt, so that the change is made once.
          type: string
        parts:
          type: integer
        upload:
          type: integer
    Function:
      description: Function is a weighted sum in fixed point. Numbers are decimal text, because they can pass what a float or a JavaScript number holds.
      type: object
      required: [name, weights, decimals]
      properties:
        baseline:
          type: string
        decimals:
          type: integer
        error_bound:
          description: ErrorBound bounds the error from rounded cells and weights, as a plain decimal. It is empty when results are exact.
          type: string
        intercept:
          description: Intercept is a plain decimal added to every result; empty means 0.
          type: string
        link:
          description: Link, if set, is "logit" or "cox", by which an institution also turns each result into a probability. Baseline is the survival that a Cox model gives to a result of 0.
          type: string
        name:
          type: string
        precision:
          description: Precision, if set, is a plain decimal p above 0. The weights are rounded for it, and the cloud adds noise. Every result is within ±p of the exact one.
          type: string
        weights:
          description: Weights holds one integer per column of the deployment. The inner product with an encrypted record, divided by 10^Decimals, is the weighted sum.
          oneOf:
            - type: array
              items:
                type: string
            - type: "null"
    FunctionDefined:
      description: FunctionDefined names a weighted sum. A definition never changes.
      type: object
      required: [by, operation, function]
      properties:
        by:
          type: string
        function:
          $ref: '#/components/schemas/Function'
        operation:
          description: Operation is the ID of the operator's request, by which a retry is recognised.
          type: string
    FunctionRequest:
      description: FunctionRequest names one of the caller's functions.
      type: object
      required: [function]
      properties:
        function:
          type: string
    FunctionRetired:
      description: FunctionRetired ends new grants of a function. The rights that are held go on.
      type: object
      required: [by, operation, function]
      properties:
        by:
          type: string
        function:
          type: string
        operation:
          description: Operation is the ID of the operator's request, by which a retry is recognised.
          type: string
    GrantRequest:
      description: GrantRequest gives a right. Force overrides the disclosure guard.
      type: object
      required: [operation, institution, function]
      properties:
        force:
          type: boolean
        function:
          type: string
        institution:
          type: string
        operation:
          description: Operation is a random ID that stays the same on every attempt, so that the change is made once.
          type: string
    Granted:
      description: Granted gives an institution a function, on all records, from this version on.
      type: object
      required: [by, operation, institution, function, version]
      properties:
        by:
          type: string
        exposes:
          type: array
          items:
            type: string
        findings:
          description: Findings is all that the guard found this grant to give away, forced or not.
          type: array
          items:
            $ref: '#/components/schemas/Finding'
        forced:
          description: Forced is set if the disclosure guard was overridden. Exposes then names the columns that the institution can work out because of this grant.
          type: boolean
        function:
          type: string
        institution:
          type: string
        operation:
          description: Operation is the ID of the operator's request, by which a retry is recognised.
          type: string
        safe_precision:
          description: SafePrecision is a precision with which the function would have had no finding, if there is one.
          type: string
        version:
          type: integer
    Header:
      description: Header says who sent a payload, where to and what it is. It is signed.
      type: object
      required: [subject, kind, sender, time, id]
      properties:
        call:
          description: Call is the same on every attempt of one request. A service passes over an attempt while it is still at work on an earlier one.
          type: string
        challenge:
          description: Challenge is a short-lived value that a service hands out in its replies and demands in requests. It is what keeps a request from being replayed.
          type: string
        entry:
          description: Entry numbers the ledger's entries from 1, and Previous is the Hash of the entry before.
          type: integer
        id:
          description: ID is the same on every copy of one event. A request's is new on each attempt, and its reply repeats it.
          type: string
        kind:
          type: string
        previous:
          type: string
        required:
          description: Required marks a ledger entry that a service may not pass over. One that does not know its kind must stop. A consumer may pass over any.
          type: boolean
        sender:
          type: string
        subject:
          description: Subject is the subject that the message was sent to, or for a reply, its request's.
          type: string
        time:
          description: Time is the sender's clock in Unix milliseconds. No check depends on it.
          type: integer
    Holdings:
      description: Holdings counts what the cloud stores.
      type: object
      required: [batches, records]
      properties:
        batches:
          type: integer
        records:
          type: integer
    Ineffective:
      description: Ineffective is a revocation that has no effect until the functions in Through are revoked too.
      type: object
      required: [institution, function, through]
      properties:
        function:
          type: string
        institution:
          type: string
        through:
          oneOf:
            - type: array
              items:
                type: string
            - type: "null"
    KeyIssued:
      description: KeyIssued records that the CA made a function key.
      type: object
      required: [institution, function, version]
      properties:
        function:
          type: string
        institution:
          type: string
        version:
          type: integer
    NameRequest:
      description: NameRequest names the party to remove, or the function to retire.
      type: object
      required: [operation, name]
      properties:
        name:
          type: string
        operation:
          description: Operation is a random ID that stays the same on every attempt, so that the change is made once.
          type: string
    Origin:
      description: 'Origin says how a holder gets a column from a table that has it in another shape. A column that is worked out is never named after what it is worked out from: "race=black" and not "race", "rs1_A" and not "rs1". A reader that goes by names alone then refuses the table, unless it holds the finished column.'
      type: object
      properties:
        category:
          description: The column is 1 where the table's column Category holds Level, and 0 where it holds another of Levels. Any other level is refused.
          type: string
        code:
          description: Code names a measurement in a long table or a FHIR export. A value that is not in Unit is refused.
          type: string
        conditions:
          description: Conditions are the codes of the FHIR Conditions that make the column 1.
          type: array
          items:
            type: string
        level:
          type: string
        levels:
          type: array
          items:
            type: string
        patient:
          description: Patient is "age" or "sex", from a FHIR Patient.
          type: string
        unit:
          type: string
        variant:
          $ref: '#/components/schemas/Variant'
    Parcel:
      description: Parcel is a large reply of the CA with its first chunk. The rest is fetched within a minute.
      type: object
      required: [blob, first]
      properties:
        blob:
          $ref: '#/components/schemas/Blob'
        first:
          type: string
          format: binary
    ParcelRequest:
      description: ParcelRequest asks for another chunk of a Parcel.
      type: object
      required: [sha256, index]
      properties:
        index:
          type: integer
        sha256:
          type: string
    Part:
      description: Part names one batch of one of the caller's uploads. Parts are committed in order, from 0.
      type: object
      required: [upload, index]
      properties:
        index:
          type: integer
        pending:
          description: Pending marks a part of an update or a replacement, which does not count until the upload is finished.
          type: boolean
        remaining:
          description: Remaining is set only in a request to find the part. It counts the upload's rows from this part on, if the holder knows. If the part is missing and they cannot fit, the answer is ErrLimit.
          type: integer
        upload:
          type: string
    PartReply:
      description: PartReply describes a stored part. Batch is 0 if there is none.
      type: object
      required: [batch, fingerprint]
      properties:
        batch:
          type: integer
        fingerprint:
          type: string
        labels:
          description: Labels is what the part's commit said.
          type: string
        left_out:
          description: LeftOut has their slots, or is nil.
          allOf:
            - $ref: '#/components/schemas/Slots'
        upload:
          description: Upload numbers the holder's uploads from 1. It is 0 if the cloud does not say.
          type: integer
        withdrawn:
          description: Withdrawn counts the part's rows that were left out, because their identifiers had been erased.
          type: integer
    Party:
      description: Party is the public half of an identity.
      type: object
      required: [name, role, nkey, signing_key]
      properties:
        name:
          type: string
        nkey:
          description: NKey is the NATS user that the party connects as. It signs whatever a broker asks it to, which is why messages have a key of their own.
          type: string
        role:
          type: string
          enum: [ca, gm, cloud, worker, operator, holder, institution, observer]
        sealing_key:
          description: SealingKey is the HPKE key (ML-KEM-768 with X25519) that an institution receives its keys under.
          type: string
          format: binary
        signing_key:
          description: SigningKey is the Ed25519 key that checks the party's messages.
          type: string
          format: binary
    PartyRekeyed:
      description: PartyRekeyed gives a party new keys, and ends the old ones. It keeps its name, and its records or rights.
      type: object
      required: [by, operation, party]
      properties:
        by:
          type: string
        operation:
          description: Operation is the ID of the operator's request, by which a retry is recognised.
          type: string
        party:
          $ref: '#/components/schemas/Party'
        version:
          description: Version, if set, is that of the version-bumped which follows.
          type: integer
    PartyRemoved:
      description: PartyRemoved shuts a party out for good. Its name is never used again, and a holder's records stay.
      type: object
      required: [by, operation, name, role]
      properties:
        by:
          type: string
        name:
          type: string
        operation:
          description: Operation is the ID of the operator's request, by which a retry is recognised.
          type: string
        role:
          type: string
          enum: [ca, gm, cloud, worker, operator, holder, institution, observer]
        version:
          description: Version, if set, is that of the version-bumped which follows. It lists the rights that an institution loses.
          type: integer
    PutChunkRequest:
      description: PutChunkRequest stores one chunk of a Draft. A stored chunk never changes.
      type: object
      required: [version, attempt, index, data]
      properties:
        attempt:
          description: Attempt is 32 random hex digits, new each time that the object is sent.
          type: string
        data:
          type: string
          format: binary
        index:
          type: integer
        version:
          description: Version is the one that a batch is encrypted for, or that an update key leads to.
          type: integer
    Quota:
      description: Quota is how many bytes one holder may store, and how many its batches take, pending ones too.
      type: object
      required: [holder, limit, used]
      properties:
        holder:
          type: string
        limit:
          type: integer
        used:
          type: integer
    ReadReply:
      description: ReadReply holds the chunk, and describes the whole Batch.
      type: object
      required: [blob, data]
      properties:
        blob:
          $ref: '#/components/schemas/Blob'
        data:
          type: string
          format: binary
        erased:
          description: 'Erased is the set of slots that hold no record: slot k is bit k%8 of byte k/8.'
          type: string
          format: binary
        holder:
          description: Holder stored the batch, as a part of the upload with this number.
          type: string
        upload:
          type: integer
    ReadRequest:
      description: ReadRequest asks for one chunk of a batch, by the right to Function, at the current Version.
      type: object
      required: [function, version, batch, index]
      properties:
        batch:
          type: integer
        covers:
          description: Covers may be nil, and then any later revision overtakes the read.
          allOf:
            - $ref: '#/components/schemas/Coverage'
        function:
          type: string
        index:
          type: integer
        project:
          description: Project asks for the batch's projection for Function in place of its whole ciphertext, and is required once reads are closed. A cloud that cannot project serves the whole one, which decrypts in the same way.
          type: boolean
        revision:
          description: Revision is that of the caller's Selection. If a later one has erased a record of Batch or of Covers, the answer is ErrOvertaken.
          type: integer
        version:
          type: integer
    ReadsClosed:
      description: ReadsClosed ends the serving of whole batches, for everyone and for good. The cloud then serves only projections, to which it can add noise.
      type: object
      required: [by, operation, version]
      properties:
        by:
          type: string
        operation:
          description: Operation is the ID of the operator's request, by which a retry is recognised.
          type: string
        version:
          description: Version is the first of which no whole batch was served. Unless that is the current one, a version-bumped that revokes nothing follows.
          type: integer
    RecordsChanged:
      description: RecordsChanged records an erasure, an update or a replacement, which took effect all at once.
      type: object
      required: [revision, holder, by, how, added, erased, version]
      properties:
        added:
          type: integer
        by:
          type: string
        discarded:
          description: Discarded counts the erased records that were still pending, and so are not among Erased.
          type: integer
        erased:
          type: integer
        holder:
          type: string
        how:
          type: string
        revision:
          description: counts these events, from 1
          type: integer
        version:
          description: Version is the current one. The bytes are gone once a later one has completed.
          type: integer
    RecordsPurged:
      description: RecordsPurged says that the broker no longer holds the identifier or the ciphertext of any record that was erased before Version began.
      type: object
      required: [version, records]
      properties:
        records:
          description: those since the last such event
          type: integer
        version:
          type: integer
    ReencryptionCompleted:
      description: 'ReencryptionCompleted says that no batch is behind Version, and that all older ciphertexts and update keys are deleted. It covers every earlier version too: revocations in quick succession may share one.'
      type: object
      required: [version, batches, records]
      properties:
        batches:
          type: integer
        records:
          type: integer
        version:
          type: integer
    ReencryptionFailing:
      description: ReencryptionFailing reports a batch that keeps failing. The cloud goes on trying.
      type: object
      required: [version, batch, attempts, problem]
      properties:
        attempts:
          type: integer
        batch:
          type: integer
        problem:
          type: string
        version:
          type: integer
    ReencryptionProgress:
      description: ReencryptionProgress says how many of the batches that were stored before Version have reached it.
      type: object
      required: [version, done, total]
      properties:
        done:
          type: integer
        total:
          type: integer
        version:
          type: integer
    RequestDenied:
      description: RequestDenied reports a refused request. These events are rate-limited.
      type: object
      required: [party, verified, operation, code, message]
      properties:
        code:
          type: string
        message:
          type: string
        operation:
          type: string
        party:
          description: Party is the sender if Verified is set, and otherwise only the Token in the request's subject.
          type: string
        suppressed:
          description: Suppressed counts this sender's refusals, since its last such event, for which no event was published.
          type: integer
        verified:
          type: boolean
    RevokeRequest:
      description: RevokeRequest takes away Rights, and every right of Institutions, for the cost of one version.
      type: object
      required: [operation]
      properties:
        institutions:
          type: array
          items:
            type: string
        operation:
          description: Operation is a random ID that stays the same on every attempt, so that the change is made once.
          type: string
        reason:
          type: string
        rights:
          type: array
          items:
            $ref: '#/components/schemas/Right'
    Right:
      description: Right is one institution's right to one function.
      type: object
      required: [institution, function]
      properties:
        function:
          type: string
        institution:
          type: string
    Room:
      description: Room says how full the broker is. All sizes are in bytes, of one replica.
      type: object
      required: [limit, used, left, short]
      properties:
        left:
          description: Left is how much more can be uploaded. The rest of the limit is kept for re-encryption.
          type: integer
        limit:
          description: Limit is the least limit that the cloud knows of, and LimitedBy says which that is. Limit is 0 if it knows of none, and Left and Short then mean nothing.
          type: integer
        limited_by:
          type: string
        quotas:
          description: Quotas lists the holders that have one, by name.
          type: array
          items:
            $ref: '#/components/schemas/Quota'
        short:
          description: Short is how much a re-encryption lacks, for its update keys and a second copy of each batch.
          type: integer
        used:
          description: Used is how much of the limit is taken.
          type: integer
    RotateRequest:
      description: RotateRequest starts a version that revokes nothing.
      type: object
      required: [operation]
      properties:
        from:
          description: From, if set, makes it change nothing unless this is still the current version.
          type: integer
        operation:
          description: Operation is a random ID that stays the same on every attempt, so that the change is made once.
          type: string
        reason:
          type: string
    ScreenReply:
      description: ScreenReply has the set of their places in the request.
      type: object
      properties:
        withdrawn:
          type: string
          format: binary
    ScreenRequest:
      description: ScreenRequest asks which of some identifiers have been erased by name. They are not stored.
      type: object
      required: [ids]
      properties:
        ids:
          oneOf:
            - type: array
              items:
                type: string
            - type: "null"
    Sealed:
      description: Sealed is a secret under an institution's SealingKey.
      type: object
      required: [data]
      properties:
        data:
          type: string
          format: binary
    SelectRequest:
      description: SelectRequest begins a computation, by the right to Function.
      type: object
      required: [function]
      properties:
        function:
          type: string
        holder:
          description: Holder keeps only this holder's records.
          type: string
        since:
          description: Since is an earlier Selection's Cursor, and keeps only what has changed since. "0" is the start. That selection must have been for this Function, and for this Holder or for all.
          type: string
    Selection:
      description: Selection is the records at one moment.
      type: object
      required: [revision, cursor, records]
      properties:
        cursor:
          type: string
        read:
          description: Read is the set of batches to read, which have this many Records.
          type: string
          format: binary
        records:
          type: integer
        reduced:
          description: Reduced is the set of batches that have lost records which counted at Since.
          type: string
          format: binary
        revision:
          type: integer
        rounded:
          description: Rounded is the set of columns in which the holder of any of those has rounded cells.
          type: string
          format: binary
    Slots:
      description: Slots are some of one batch's.
      type: object
      required: [set]
      properties:
        set:
          description: Set has slot k as bit k%8 of byte k/8.
          type: string
          format: binary
    Spread:
      description: Spread says, coarsely, how a column's values vary. The disclosure guard goes by it.
      type: object
      properties:
        deviation:
          description: Deviation is about their standard deviation, as a plain decimal.
          type: string
        unit:
          description: Unit is the step between values as they are really written, as a plain decimal. It is empty for a column of which nothing is known.
          type: string
    StrictEnabled:
      description: StrictEnabled makes every finding of the disclosure guard refuse a grant, for good.
      type: object
      required: [by, operation]
      properties:
        by:
          type: string
        operation:
          description: Operation is the ID of the operator's request, by which a retry is recognised.
          type: string
    UPIBroadcast:
      description: UPIBroadcast tells the holders of a function to move their keys to Version.
      type: object
      required: [function, update, version, holders]
      properties:
        function:
          type: string
        holders:
          oneOf:
            - type: array
              items:
                type: string
            - type: "null"
        update:
          $ref: '#/components/schemas/Blob'
        version:
          type: integer
    UpdateKeyIssued:
      description: UpdateKeyIssued records that the cloud has the key that leads to Version.
      type: object
      required: [version, bytes]
      properties:
        bytes:
          type: integer
        version:
          type: integer
    UploadState:
      description: UploadState is what has become of one upload.
      type: object
      required: [upload, batch, batches, records, erased]
      properties:
        added:
          description: Added is the revision that made it count, or 0 for a plain upload. Ended is the one that left nothing of it.
          type: integer
        batch:
          description: its first
          type: integer
        batches:
          type: integer
        ended:
          type: integer
        erased:
          type: integer
        pending:
          type: boolean
        records:
          description: those that are left
          type: integer
        upload:
          type: integer
    UploadsReply:
      description: UploadsReply has the next few. It is empty after the last.
      type: object
      properties:
        uploads:
          type: array
          items:
            $ref: '#/components/schemas/UploadState'
    UploadsRequest:
      description: UploadsRequest asks for a holder's uploads, from the one after the number After.
      type: object
      required: [holder]
      properties:
        after:
          type: integer
        holder:
          type: string
    Variant:
      description: Variant is one allele of a genetic variant, whose copies a column counts. It has an ID, a position, or both.
      type: object
      required: [allele]
      properties:
        allele:
          type: string
        chromosome:
          type: string
        effect:
          description: Effect is empty for the number of copies, "dominant" for the first copy alone, and "recessive" for the second alone.
          type: string
        id:
          type: string
        others:
          description: Others are the variant's other alleles, as far as they are known.
          type: array
          items:
            type: string
        position:
          type: integer
    VerifyRequest:
      description: VerifyRequest has the cloud read one batch.
      type: object
      required: [batch]
      properties:
        batch:
          type: integer
    VersionBumped:
      description: VersionBumped starts a new version, which revokes the rights that it lists. It may list none.
      type: object
      required: [by, operation, version, revoked, group_key, group, broadcasts]
      properties:
        broadcasts:
          description: Broadcasts has one update for each function that was held before the bump.
          oneOf:
            - type: array
              items:
                $ref: '#/components/schemas/Broadcast'
            - type: "null"
        by:
          type: string
        group:
          description: the suite's hash of the group key, in hex
          type: string
        group_key:
          $ref: '#/components/schemas/Blob'
        ineffective:
          description: Ineffective lists the revoked rights that the institution can rebuild from those that it keeps.
          type: array
          items:
            $ref: '#/components/schemas/Ineffective'
        operation:
          description: Operation is the ID of the operator's request, by which a retry is recognised.
          type: string
        reason:
          type: string
        revoked:
          oneOf:
            - type: array
              items:
                $ref: '#/components/schemas/Right'
            - type: "null"
        version:
          type: integer
