import json, subprocess, sys

command = ["ehrshare", "watch", "--dir", sys.argv[1], "--json", "--durable", "revocations"]
with subprocess.Popen(command, stdout=subprocess.PIPE) as watch:
    for event in map(json.loads, watch.stdout):
        if event["kind"] == "version-bumped":
            bump = event["payload"]
            for right in bump["revoked"] or []:
                print(bump["by"], "revoked", right["function"], "from", right["institution"], flush=True)
sys.exit(watch.returncode)
