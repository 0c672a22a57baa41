#!/usr/bin/env bash
# Makes a stopped deployment of synthetic records with the ehrshare command of release 2. It needs python3.
#
#   make.sh COMMAND URL FOLDER
#
# FOLDER gets the deployment, the folders that a rekey has shut out (old-lab and old-hospice), and update.csv.
#
#   - synthetic-2 has withdrawn and is purged. synthetic-3 has withdrawn, and waits for its purge.
#   - The clinic's update from update.csv is pending.
#   - The insurer is removed, lab and the hospice have new keys, and the function typo is retired.
#   - The hospice rounded a cell at upload, and the function risk has a precision.
#
# deployment.tar.gz holds such a folder, and its keys protect nothing. The cursors and the noise depend on
# those keys, so release2_test.go pins what this script printed in the run that made it. Do not make it again.
set -euo pipefail
ehrshare=$(realpath "$1")
here=$(dirname "$(realpath "$0")")
export EHRSHARE_URL=$2 EHRSHARE_DIR=deployment
mkdir -p "$3"
cd "$3"
trap 'jobs -p | xargs -r kill' EXIT

# upload HOLDER ROWS [FLAG...]
upload() { printf 'id,age,sbp\n%b' "$2" | "$ehrshare" upload - --id id --as "$1" "${@:3}"; }

# rekey ROLE NAME puts a folder with new keys in the place of the party's, which becomes old-NAME.
rekey() {
  "$ehrshare" keygen "$1" "$2" --dir new --deployment deployment/deployment.json
  "$ehrshare" enroll --party new/party.json --rekey
  mv "deployment/parties/$2" "old-$2"
  mv new "deployment/parties/$2"
  "$ehrshare" status --wait >/dev/null
}

"$ehrshare" init --columns age.max=120 --columns sbp.max=300 --columns sbp.decimals=1 --function stay:age=1,sbp=-0.5
"$ehrshare" serve broker &
broker=$!
"$ehrshare" serve ca gm cloud &
services=$!
"$ehrshare" function add risk age=0.5123 sbp=0.1789 --precision 1
"$ehrshare" function add typo age=1 sbp=5
"$ehrshare" function retire typo
"$ehrshare" enroll holder clinic
"$ehrshare" enroll holder hospice
"$ehrshare" enroll observer auditor
"$ehrshare" enroll institution lab
"$ehrshare" enroll institution insurer
"$ehrshare" grant insurer stay
"$ehrshare" grant lab stay
"$ehrshare" grant lab risk --force

upload clinic 'synthetic-1,63,145\nsynthetic-2,41,118.5\nsynthetic-3,77,162\nsynthetic-4,50,120\n'
upload hospice 'synthetic-5,88,131.26\n' --columns sbp.round=true
"$ehrshare" erase synthetic-2 --as clinic
"$ehrshare" remove insurer
rekey institution lab
rekey holder hospice

"$ehrshare" compute stay --as lab --since 0
"$ehrshare" erase synthetic-3 --holder clinic
upload clinic 'synthetic-6,35,110\nsynthetic-7,59,138.5\n'
printf 'id,age,sbp\nsynthetic-4,51,124\nsynthetic-8,29,105\n' >update.csv
python3 "$here/interrupt.py" .cloud.finish. "$ehrshare" upload update.csv --id id --update --as clinic

"$ehrshare" compute stay --as lab --since 0
"$ehrshare" compute risk --as lab --json
"$ehrshare" uploads --as clinic --json
"$ehrshare" status --json
kill $services && wait $services
kill $broker && wait $broker
