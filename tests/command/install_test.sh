#!/usr/bin/env bash
# Installs to a scratch prefix, and uses the result in each of the ways that the manual offers.
# usage: install_test.sh CMAKE SOURCE BUILD LIBDIR GENERATOR
set -euo pipefail
cmake=$1 source=$2 build=$3 libdir=$4 generator=$5
cc=${CC:-cc} cxx=${CXX:-c++}
strict=(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wcast-qual -Wundef -Werror)

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR
cd "$scratch"

# Moved after installing, so that nothing can depend on where it was put.
DESTDIR='' "$cmake" --install "$build" --prefix "$scratch/first" >install.log
mv first prefix
prefix=$scratch/prefix lib=$scratch/prefix/$libdir
for page in "$source"/docs/man/*; do
    cmp "$page" "$prefix/share/man/man${page##*.}/${page##*/}"
done
test -s "$prefix/share/man/man1/bess.1"
test -s "$prefix/lib/systemd/system/bess-mirror.service"
test -s "$prefix/lib/systemd/system/bess-node.service"
test -s "$prefix/lib/systemd/system/bess-serve.service"
"$prefix/bin/bess-oo1" --help >/dev/null

export PKG_CONFIG_PATH=$lib/pkgconfig
test "$("$prefix/bin/bess" --version)" = "bess $(pkg-config --modversion bess)"

# Every program opens the same database, so each must count one visit more.
visits=0
expect_visit() { # PROGRAM shared|static
    local linked=static
    if [[ $(readelf -d "$1") == *libbess.so.0* ]]; then linked=shared; fi
    visits=$((visits + 1))
    local said
    said=$(LD_LIBRARY_PATH=$lib "./$1")
    if [[ "$linked $said" != "$2 visit $visits" ]]; then
        echo "$1 is $linked and said \"$said\"; wanted $2 and \"visit $visits\"" >&2
        exit 1
    fi
}

cp "$source/docs/examples/people.c" .
read -ra flags <<<"$(pkg-config --cflags --libs bess)"
read -ra static_flags <<<"$(pkg-config --static --cflags --libs bess)"
"$cc" -std=c11 "${strict[@]}" people.c "${flags[@]}" -o with-pkg-config
expect_visit with-pkg-config shared
"$cc" -static people.c "${static_flags[@]}" -o with-pkg-config-static
expect_visit with-pkg-config-static static
CPATH=$prefix/include LIBRARY_PATH=$lib "$cc" people.c -lbess -o plain
expect_visit plain shared

# C++ converts no void * by itself, so its version of the example has the casts.
sed -E 's/= (bess_root|bess_new)\((.*)\);/= static_cast<BESS_REF(person)>(\1(\2));/' people.c >people.cpp
"$cxx" -std=c++11 "${strict[@]}" people.cpp "${flags[@]}" -o as-cpp
expect_visit as-cpp shared
"$cxx" -std=c++20 "${strict[@]}" -I"$prefix/include" people.cpp "$lib/libbess.a" -ltirpc -lssl -lcrypto -o as-cpp-static
expect_visit as-cpp-static static

cat >CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.21)
project(user C)
find_package(bess 0.1 REQUIRED)
add_executable(shared people.c)
target_link_libraries(shared PRIVATE bess::bess)
add_executable(static people.c)
target_link_libraries(static PRIVATE bess::bess_static)
END
"$cmake" -S . -B with-cmake -G "$generator" -Dbess_DIR="$lib/cmake/bess" >cmake.log
"$cmake" --build with-cmake
expect_visit with-cmake/shared shared
expect_visit with-cmake/static static

# The same from the package, unpacked.
"${cmake%/*}/cpack" --config "$build/CPackConfig.cmake" -B package >cpack.log
dpkg-deb --extract package/bess_*.deb unpacked
[[ $(dpkg-deb --field package/bess_*.deb Depends) == *libtirpc3* ]]
test -s unpacked/usr/share/bess/bess.gdb
read -ra flags <<<"$(PKG_CONFIG_PATH=unpacked/usr/$libdir/pkgconfig pkg-config --cflags --libs bess)"
"$cc" people.c "${flags[@]}" -o from-deb
"$cxx" people.cpp "${flags[@]}" -o from-deb-cpp
lib=$scratch/unpacked/usr/$libdir expect_visit from-deb shared
lib=$scratch/unpacked/usr/$libdir expect_visit from-deb-cpp shared

# And as part of the user's own build. The repository is made of the files as they are now, committed or not.
mkdir repository fetching
cp -r "$source"/{CMakeLists.txt,bess,log,recovery,server,client,docs} repository
git -C repository init -q -b main
git -C repository add -A
git -C repository -c user.name=test -c user.email=test@localhost commit -qm BeSS
cat >fetching/CMakeLists.txt <<END
cmake_minimum_required(VERSION 3.21)
project(user C CXX)
include(FetchContent)
FetchContent_Declare(bess GIT_REPOSITORY "file://$scratch/repository" GIT_TAG main)
FetchContent_MakeAvailable(bess)
foreach(language c cpp)
  add_executable(\${language} ../people.\${language})
  target_link_libraries(\${language} PRIVATE bess::bess_static)
endforeach()
END
"$cmake" -S fetching -B fetched -G "$generator" >fetch.log 2>&1
"$cmake" --build fetched --target c cpp >fetch.log
expect_visit fetched/c static
expect_visit fetched/cpp static
"$prefix/bin/bess" check --strict people.bess

# The header declares its functions and objects between its two visibility pragmas.
"$cc" -E -P "$prefix/include/bess/bess.h" | sed -n '/visibility push/,/visibility pop/p' |
    grep -oE '\bbess_[a-z_]+[(,;]' | tr -d '(,;' | sort -u >declared
grep -qx bess_open declared
nm -D --defined-only "$lib/libbess.so" | awk '{print $3}' | sort | diff declared -
# The compiler's own hidden reference to its unwinder has to stay global, to be merged with the program's.
nm -g --defined-only "$lib/libbess.a" | awk 'NF == 3 && $3 !~ /^DW\.ref\./ {print $3}' | sort | diff declared -
