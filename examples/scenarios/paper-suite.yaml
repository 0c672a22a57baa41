# The same agents run the paper's own construction, which holds only small whole numbers.
# It is for study and protects nothing, so it has to be asked for twice.
# The table is synthetic, and the weights are made up.
name: The paper's own suite
description: A count of conditions under the lwe suite, before and after a revocation.
suite: lwe
insecure: true
data: {id: patient}
functions:
  conditions: {weights: {smoker: 1, diabetes: 1, heart_failure: 2, kidney_disease: 2}}
steps:
  - upload: {holder: north, file: synthetic-north.csv}
  - grant: {institution: lab, function: conditions}
  - grant: {institution: registry, function: conditions}
  - compute: {institution: lab, function: conditions}
  - revoke: {institution: lab, function: conditions}
  - compute: {institution: lab, function: conditions, expect: denied}
  - compute: {institution: registry, function: conditions, out: conditions.csv}
