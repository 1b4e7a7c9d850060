#!/bin/sh
# usage: dependents.sh NAME ROUNDS
# What depends on NAME within so many steps, by dpkg's own reading of this machine's status file.
dpkg-query -W -f '${db:Status-Status};${Package};${Depends},${Pre-Depends};${Provides}\n' |
    awk -F';' -v start="$1" -v rounds="$2" '
        $1 != "not-installed" && $1 != "config-files" {
            gsub(/\([^)]*\)|:[a-z0-9-]+| /, "")
            needs[$2] = needs[$2] "," $3
            gives[$2] = gives[$2] "," $4
        }
        END {
            found[start] = 1
            for (grew = 1; grew && rounds-- > 0;) {
                grew = 0
                for (p in found)
                    for (i = split(p "," gives[p], names, ","); i; i--)
                        if (names[i] != "") wanted[names[i]] = 1
                for (p in needs)
                    for (i = split(needs[p], names, /[,|]/); i; i--)
                        if ((names[i] in wanted) && !(p in found)) grew = found[p] = 1
            }
            for (p in found) if (p != start) print p
        }' | LC_ALL=C sort
