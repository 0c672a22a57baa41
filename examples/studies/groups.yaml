# sim sweep examples/studies/groups.yaml --vary group=1,2,4,8,16 --processes --out groups
name: Revoking one at a time, or in groups
description: The same rights are to go at the same times. The operator holds them back until a group is full, and revokes it in one version.
vars: {group: 4, rows: 50000, for: 6s}
# The records are synthetic. The weights are made up, and have no clinical meaning.
functions:
  risk:
    weights: {age: 0.05, systolic: 0.02, bmi: 0.03, cholesterol: 0.27, hba1c: 0.04, smoker: 0.6}
    precision: 0.01
steps:
  - upload: {holder: hospital, synthetic: {rows: "${rows}", seed: 1}}
  - grant: {institution: university, function: risk}
  - workload: {seed: 1, for: "${for}", institutions: 16, group: "${group}", every: {revoke: 300ms}}
  - wait
  - compute: {institution: university, function: risk}
