# An institution that sleeps through revocations catches up from the broadcasts alone.
# The table is synthetic, and the weights are made up.
name: Offline through two revocations
description: The registry misses two versions, and comes back when the CA and the GM are both down.
data: {id: patient}
functions:
  heart-risk: {weights: {age: 0.052, systolic: 0.0185, cholesterol: 0.27}, intercept: -7.5}
steps:
  - upload: {holder: north, file: synthetic-north.csv}
  - grant: {institution: registry, function: heart-risk}
  - grant: {institution: lab, function: heart-risk}
  - grant: {institution: insurer, function: heart-risk}
  - stop: registry
  - revoke: {institution: lab}
  - revoke: {institution: insurer}
  - wait
  - stop: [ca, gm]
  - start: registry
  - compute: {institution: registry, function: heart-risk, out: registry.csv}
  - compute: {institution: lab, function: heart-risk, expect: denied}
