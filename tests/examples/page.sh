#!/usr/bin/env bash
# Holds a page of the manual to the truth. Its C blocks, in order, must be the whole of SOURCE. Its console blocks
# are typed in the working folder, and must print what they show.
# It prints how many commands it typed.
# usage: page.sh PAGE SOURCE
set -euo pipefail
page=$1 source=$2
shown_address=127.0.0.1:7420 address='' server=''
trap '[[ -z $server ]] || kill -9 "$server"' EXIT

blocks() { # LANGUAGE LINE-BETWEEN-THEM?
    awk -v start='```'"$1" -v gap="$2" '
        $0 == "```" { inside = 0 }
        inside { print }
        $0 == start { inside = 1; if (gap && count++) print "" }' "$page"
}

# The page has it in a second terminal, on the default port. Here it takes any port that is free.
serve() {
    : >server.out
    bash -c "exec $1 --listen 127.0.0.1:0" >server.out 2>&1 &
    server=$!
    for _ in {1..1200}; do
        address=$(sed -n 's/^listening on //p' server.out)
        [[ -z $address ]] || break
        sleep 0.05
    done
    [[ -n $address ]]
    sed "s/$address/$shown_address/" server.out
}

type_in() {
    local status=0
    [[ -n $address || $1 != *bess://* ]]
    { bash -c "${1//$shown_address/$address}" </dev/null 2>&1; } 2>/dev/null || status=$?
    ((status != 137)) || echo Killed # as an interactive shell says
}

blocks c 1 | diff -u - "$source" >&2
blocks console 0 >shown
while IFS= read -r line; do
    [[ $line == '$ '* ]] || continue
    echo "$line"
    if [[ $line == '$ bess serve '* ]]; then serve "${line#$ }"; else type_in "${line#$ }"; fi
done <shown >real
diff -u shown real >&2
if [[ -n $server ]]; then
    kill "$server"
    stopping=$server server=''
    wait "$stopping"
fi
grep -c '^\$ ' real || true
