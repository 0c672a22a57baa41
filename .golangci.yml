version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    # The direction of imports. CONTRIBUTING.md draws the layers.
    depguard:
      rules:
        the-product-leaves-out-the-harness:
          files: ["!$test", "!**/internal/harness/**", "!**/cmd/sim/**", "!**/ehrtest/**"]
          deny:
            - {pkg: github.com/ehrshare/ehrshare/internal/harness, desc: only the simulator and tests may link it}
            - {pkg: github.com/ehrshare/ehrshare/ehrtest, desc: only tests may link it}
        only-the-command-imports-cli:
          files: ["!**/cmd/ehrshare/**"]
          deny:
            - {pkg: github.com/ehrshare/ehrshare/internal/cli, desc: what the command does is in package client}
        the-command-stands-on-client:
          files: ["**/internal/cli/**", "!$test"]
          deny:
            - {pkg: github.com/ehrshare/ehrshare/agents, desc: go through client}
            - {pkg: github.com/ehrshare/ehrshare/internal/ledger, desc: go through client}
            - {pkg: github.com/ehrshare/ehrshare/internal/disclosure, desc: go through client}
            - {pkg: github.com/ehrshare/ehrshare/internal/transport, desc: go through client}
            - {pkg: github.com/ehrshare/ehrshare/internal/cloudstore, desc: go through client}
            - {pkg: github.com/ehrshare/ehrshare/internal/catalog, desc: go through client}
            - {pkg: github.com/ehrshare/ehrshare/internal/ops, desc: go through client}
        the-console-is-a-consumer-like-any-other:
          files: ["**/internal/web/**", "!$test"]
          list-mode: lax
          allow: [github.com/ehrshare/ehrshare/client$, github.com/ehrshare/ehrshare/events$, github.com/ehrshare/ehrshare/schema$, github.com/ehrshare/ehrshare/internal/text/words$]
          deny:
            - {pkg: github.com/ehrshare/ehrshare, desc: "the console learns all that it shows from client, events and schema"}
            - {pkg: github.com/nats-io, desc: go through client or events}
        deploy-and-readers-are-below-client:
          files: ["**/internal/ops/**", "**/internal/deploy/**", "**/events/**", "**/dataset/**", "!$test"]
          deny:
            - {pkg: github.com/ehrshare/ehrshare/client, desc: client imports this package}
        agents-and-their-supports-import-no-agent:
          files:
            - "!$test"
            - "!**/dataset/**"
            - "**/agents/**"
            - "**/events/**"
            - "**/internal/{party,copies,transport,ledger,disclosure,precision,broker,suites,catalog,cloudstore,reencrypt,compat,encoding,number,system,text}/**"
          deny:
            - {pkg: github.com/ehrshare/ehrshare/agents/, desc: agents meet only through NATS}
            - {pkg: github.com/ehrshare/ehrshare/client, desc: it is above the agents}
            - {pkg: github.com/ehrshare/ehrshare/events, desc: it is above the agents}
            - {pkg: github.com/ehrshare/ehrshare/dataset, desc: it is above the agents}
            - {pkg: github.com/ehrshare/ehrshare/internal/deploy, desc: it is above the agents}
            - {pkg: github.com/ehrshare/ehrshare/internal/ops, desc: it is above the agents}
        the-catalog-does-no-io:
          files: ["**/internal/catalog/**", "!$test"]
          deny:
            - {pkg: github.com/nats-io, desc: cloudstore does the I/O}
            - {pkg: github.com/ehrshare/ehrshare/internal/transport, desc: cloudstore does the I/O}
            - {pkg: github.com/ehrshare/ehrshare/internal/party, desc: cloudstore does the I/O}
        only-suites-knows-the-suites:
          files: ["!$test", "!**/scheme/**", "!**/internal/suites/**", "!**/internal/harness/**"]
          deny:
            - {pkg: github.com/ehrshare/ehrshare/scheme/, desc: use the interfaces of package scheme}
        schema-and-scheme-are-the-floor:
          files: ["**/schema/**", "**/scheme/**", "!$test"]
          list-mode: lax
          allow: [github.com/ehrshare/ehrshare/scheme, github.com/ehrshare/ehrshare/internal/encoding/frame, github.com/ehrshare/ehrshare/internal/encoding/wire]
          deny:
            - {pkg: github.com/ehrshare/ehrshare, desc: the wire contract and the cryptography import nothing else of the project}
            - {pkg: github.com/nats-io, desc: they do no I/O}
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T,testing.TB"}]
        - name: error-naming
        - name: error-return
        - name: exported
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: var-naming
  exclusions:
    # Unchecked Close and Fprint on paths that have nobody left to tell.
    presets: [std-error-handling]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt]
