# sim sweep examples/studies/exposure.yaml --vary rows=10000,100000,300000 --vary uplink=10Mbit,30Mbit,1Gbit --out exposure
name: How long old ciphertexts stay exposed
description: One right is revoked. The CA sends its update key over a limited uplink, and the cloud then re-encrypts every record.
vars: {rows: 100000, uplink: 30Mbit}
network:
  ca: {up: "${uplink}", latency: 10ms}
# The records are synthetic. The weights are made up, and have no clinical meaning.
functions:
  risk:
    weights: {age: 0.05, systolic: 0.02, bmi: 0.03, cholesterol: 0.27, hba1c: 0.04, smoker: 0.6}
    precision: 0.01
steps:
  - upload: {holder: hospital, synthetic: {rows: "${rows}", seed: 1}}
  - grant: {institution: insurer, function: risk}
  - grant: {institution: university, function: risk}
  - revoke: {institution: insurer, function: risk}
  - wait
  - compute: {institution: university, function: risk}
