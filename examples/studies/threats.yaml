# sim sweep examples/studies/threats.yaml --vary precision=1e-9,1e-7,1e-5,1e-3,0.1 --repeat 2 --out threats
name: What cheating, colluding and curious institutions gain
description: The insurer keeps a revoked key. The registry decodes its own results. The lab pools its results with the registry's.
vars: {precision: 1e-5}
# The records are synthetic. The weights are made up, and have no clinical meaning.
functions:
  heart:
    weights: {age: 0.052183746619, systolic: 0.018462095737, bmi: 0.031907358241, cholesterol: 0.271538902463, smoker: 0.634071829553}
    precision: "${precision}"
  stroke:
    weights: {age: 0.071520938476, systolic: 0.029384756102, bmi: 0.012093847561, cholesterol: 0.093847561029, smoker: 0.481029384756}
    precision: "${precision}"
agents:
  insurer: {behaviour: keeps-keys}
  registry: {behaviour: curious}
  lab: {behaviour: {colludes: [registry]}}
steps:
  - upload: {holder: north, synthetic: {rows: 2000, seed: 1}}
  - grant: {institution: insurer, function: heart}
  - grant: {institution: registry, function: heart}
  - grant: {institution: lab, function: stroke}
  - revoke: {institution: insurer, function: heart}
  - upload: {holder: south, synthetic: {rows: 2000, seed: 2}}
