#!/usr/bin/env bash
# Kills a page server and one of two tellers in mid-run, restarts them, and audits the books.
# It needs bess and bank on the PATH, and works in a scratch folder that it makes here and removes.
set -euo pipefail

clean_up() {
    trap '' INT TERM HUP PIPE
    local pid
    for pid in $(jobs -pr); do crash "$pid"; done
    rm -rf "$scratch"
}

fail() {
    echo "crash.sh: $1" >&2
    cat server.errors >&2
    exit 1
}

# await WHAT COMMAND...: until the command succeeds, for a minute at most.
await() {
    local deadline=$((SECONDS + 60)) pid
    until "${@:2}"; do
        for pid in "${running[@]}"; do
            kill -0 "$pid" 2>/dev/null || fail "process $pid ended while waiting for $1"
        done
        ((SECONDS < deadline)) || fail "gave up waiting for $1"
        sleep 0.05
    done
}

start_server() {
    : >server.out
    bess serve served --listen "$1" >server.out 2>>server.errors &
    running[0]=$!
    await "the server" grep -q '^listening on ' server.out
    address=$(sed 's/^listening on //' server.out)
    uri=bess://$address/bank
}

start_teller() {
    bank "teller$1" "$uri?log=log$1&wait=60s" >>"receipts$1" &
    running[$1]=$!
}

crash() {
    { kill -9 "$@" && wait "$@"; } 2>/dev/null || true
}

stop() {
    kill "${running[$1]}"
    wait "${running[$1]}" || fail "$2 did not stop cleanly"
    unset "running[$1]"
}

# Sets counts[TELLER]. Not by $(...): bash 5.2 misreads a trap that fires while it parses one of those.
count_receipts() {
    local teller lines
    for teller in 1 2; do
        mapfile -t lines <"receipts$teller"
        counts[teller]=${#lines[@]}
    done
}

has_receipts() { count_receipts && ((counts[$1] >= $2)); }
teller_is_back() { bess stat "$uri" >stat.out && grep -q log2 stat.out && grep -qE 'joined|rejoining|waiting' stat.out; }

let_them_work() {
    count_receipts
    local goal1=$((counts[1] + 100)) goal2=$((counts[2] + 100))
    await "teller 1's transfers" has_receipts 1 "$goal1"
    await "teller 2's transfers" has_receipts 2 "$goal2"
}

# Transfers are numbered by a count in the database. Had one been lost, its number would have been
# given out again, or would be beyond that count.
check_receipts() {
    local made
    made=$(sed -n "s/^teller $1 made \([0-9]*\) transfers$/\1/p" audit.out)
    if ! sort -cnu "receipts$1" || (($(tail -n 1 "receipts$1") > made)); then
        fail "a transfer that teller $1 acknowledged was lost"
    fi
}

for program in bess bank; do
    command -v $program >/dev/null || { echo "crash.sh: $program is not on the PATH" >&2; exit 1; }
    hash -p "$(realpath "$(command -v $program)")" $program # the PATH may be relative to here
done
running=() # the server, then the tellers
scratch=$(mktemp -d "$PWD/crash.XXXXXX")
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM
cd "$scratch"
touch receipts1 receipts2

start_server 127.0.0.1:0
bank setup "$uri?log=log1"
echo "A server is listening on $address. Two tellers move money, each committing to its own log."
start_teller 1
start_teller 2
let_them_work

crash "${running[0]}" "${running[1]}"
unset "running[0]" "running[1]"
count_receipts
echo "Killed the server and teller 1 with kill -9, after ${counts[1]} and ${counts[2]} acknowledged transfers."

start_server "$address"
await "teller 2 to reconnect" teller_is_back
echo "Restarted the server. Teller 2 has reconnected, and pages that teller 1 may have changed wait for it:"
printf '\n$ bess stat %s\n%s\n\n' "$uri" "$(<stat.out)"

start_teller 1
let_them_work
echo "Restarted teller 1. It recovered from its log, and both went on."
stop 1 "teller 1"
stop 2 "teller 2"

printf '\n$ bank audit %s\n' "$uri"
bank audit "$uri?wait=60s" | tee audit.out || fail "the books do not balance"
check_receipts 1
check_receipts 2
stop 0 "the server"
count_receipts
printf '\nThe books balance, and all %d acknowledged transfers are in them.\n' $((counts[1] + counts[2]))
