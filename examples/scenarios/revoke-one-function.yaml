# Revoking one right takes that one away, on old and new records, and touches no other.
# The tables are synthetic, and the weights are made up.
name: Revoke one function
description: The lab loses heart-risk. It keeps frailty, and the registry keeps heart-risk.
data: {id: patient}
functions:
  heart-risk: {weights: {age: 0.052, systolic: 0.0185, cholesterol: 0.27}, intercept: -7.5}
  frailty: {weights: {age: 0.04, weight_change: -0.15, heart_failure: 1.2}}
steps:
  - upload: {holder: north, file: synthetic-north.csv}
  - grant: {institution: lab, function: heart-risk}
  - grant: {institution: lab, function: frailty}
  - grant: {institution: registry, function: heart-risk}
  - compute: {institution: lab, function: heart-risk, out: lab-before.csv}
  - revoke: {institution: lab, function: heart-risk}
  - upload: {holder: south, file: synthetic-south.csv}
  - compute: {institution: lab, function: heart-risk, expect: denied}
  - compute: {institution: lab, function: frailty, out: lab-frailty.csv}
  - compute: {institution: registry, function: heart-risk, out: registry-after.csv}
