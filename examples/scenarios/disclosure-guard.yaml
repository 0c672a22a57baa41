# Keys are linear: whoever holds two functions can compute their sum and their difference.
# The table is synthetic, and the weights are made up.
name: The disclosure guard
description: Two harmless scores can give away a column, and a revoked score can be rebuilt from two others.
data: {id: patient}
functions:
  heart: {weights: {age: 0.05, systolic: 0.02}}
  heart-with-smoking: {weights: {age: 0.05, systolic: 0.02, smoker: 0.6}}
  metabolic: {weights: {bmi: 0.1, hba1c: 1.1}}
  overall: {weights: {age: 0.05, systolic: 0.02, bmi: 0.1, hba1c: 1.1}}
steps:
  - upload: {holder: north, file: synthetic-north.csv}
  - grant: {institution: insurer, function: heart}
  # The difference of the two would say who smokes.
  - grant: {institution: insurer, function: heart-with-smoking, expect: refused}
  # An operator may decide that an institution can know that. The ledger records it.
  - grant: {institution: registry, function: heart}
  - grant: {institution: registry, function: heart-with-smoking, force: true}
  - compute: {institution: registry, function: heart-with-smoking}
  # overall is heart plus metabolic, so revoking it alone gets a warning.
  - grant: {institution: insurer, function: metabolic}
  - grant: {institution: insurer, function: overall}
  - revoke: {institution: insurer, function: overall}
  - revoke: {institution: insurer, function: metabolic}
  - compute: {institution: insurer, function: overall, expect: denied}
  - compute: {institution: insurer, function: heart}
