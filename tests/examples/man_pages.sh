#!/usr/bin/env bash
# Prints what the man pages in FOLDER leave out: the header's names, the URI's options, and the commands and theirs.
# usage: man_pages.sh HEADER FOLDER
set -euo pipefail
header=$1 folder=$2

between() { # PAGE FIRST-LINE NEXT-HEADING
    sed 's/\\-/-/g' "$folder/$1" | awk -v first="$2" -v next_heading="$3" '$0 ~ next_heading { inside = 0 } inside; $0 == first { inside = 1 }'
}

expect() { # WHERE TEXT WORD...
    local word
    for word in "${@:3}"; do
        grep -qE -- "(^|[^a-z_-])$word([^a-z_-]|$)" <<<"$2" || echo "$1 lacks $word"
    done
}

mapfile -t calls < <(sed -nE '/^typedef/d; s/^[a-z].*[ *](bess_[a-z_]+)\(.*/\1/p' "$header")
mapfile -t others < <(grep -oE '\bbess_[a-z]+_type\b|\bBESS_[A-Z_]*[A-Z]\b' "$header" | grep -vE 'BESS_(KIND|BESS)_' | sort -u)
mapfile -t options < <(bess stat 'file:x?none' 2>&1 | sed -n 's/.*the options are \(.*\); see.*/\1/p' | grep -oE '[a-z_]+' | grep -vx and)
mapfile -t commands < <(bess --help | sed -nE 's/^  ([a-z]+) .*/\1/p')
((${#calls[@]} && ${#others[@]} && ${#options[@]} && ${#commands[@]}))

expect "the synopsis of bess.3" "$(between bess.3 '.SH SYNOPSIS' '^\\.SH')" "${calls[@]}"
expect bess.3 "$(between bess.3 '.SH DESCRIPTION' '^\\.SH CAVEATS')" "${calls[@]}" "${others[@]}"
expect "OPTIONS in bess.3" "$(between bess.3 '.SH OPTIONS' '^\\.SH')" "${options[@]/%/=}"
expect "the synopsis of bess.1" "$(between bess.1 '.SH SYNOPSIS' '^\\.SH')" "${commands[@]/#/bess }"
for command in "${commands[@]}"; do
    text=$(between bess.1 ".SS bess $command" '^\\.S[HS]')
    [[ -n $text ]] || echo "bess.1 lacks bess $command"
    mapfile -t options < <(bess "$command" --help | sed -nE 's/^  (--[a-z-]+).*/\1/p')
    expect "bess $command in bess.1" "$text" "${options[@]}"
done
