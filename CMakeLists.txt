cmake_minimum_required(VERSION 3.21)

file(STRINGS bess/bess.h version_line REGEX "define BESS_VERSION")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(bess VERSION ${version} LANGUAGES C DESCRIPTION "A memory-mapped object store")

option(BESS_TESTS "Build the tests (needs Check)" ${PROJECT_IS_TOP_LEVEL})
option(BESS_COMMANDS "Build bess and bess-oo1 (needs libevent, Jansson, and the benchmark's peers)" ${PROJECT_IS_TOP_LEVEL})
option(BESS_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
option(BESS_STRICT "Make the source's warnings errors" OFF)
option(BESS_ANALYZE "Run the compiler's static analyzer on the source" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_EXTENSIONS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

include(GNUInstallDirs)
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(OpenSSL 3 REQUIRED)
pkg_check_modules(TIRPC REQUIRED IMPORTED_TARGET libtirpc)
find_program(RPCGEN rpcgen REQUIRED)
find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)

add_compile_definitions(_GNU_SOURCE)
add_compile_options(-fno-strict-aliasing -Wall -Wextra "-ffile-prefix-map=${PROJECT_SOURCE_DIR}/=")
if(BESS_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer -g1)
  add_link_options(-fsanitize=address,undefined)
endif()

# The type checks, for everything but the tests.
function(bess_check_types target)
  target_compile_options(${target} PRIVATE
    -Wconversion -Wsign-conversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wold-style-definition
    -Wcast-qual -Wwrite-strings -Wformat=2 -Wundef -Wvla -Wimplicit-fallthrough
    $<$<BOOL:${BESS_STRICT}>:-Werror> $<$<BOOL:${BESS_ANALYZE}>:-fanalyzer>)
endfunction()

# rpcgen will not overwrite, and copies its input's path into the #include, so it works on a bare name.
set(wire_dir ${PROJECT_BINARY_DIR}/wire)
file(MAKE_DIRECTORY ${wire_dir})
add_custom_command(OUTPUT ${wire_dir}/wire.h ${wire_dir}/wire_xdr.c
  COMMAND ${CMAKE_COMMAND} -E rm -f wire.h wire_xdr.c
  COMMAND ${CMAKE_COMMAND} -E copy ${PROJECT_SOURCE_DIR}/bess/net/wire.x wire.x
  COMMAND ${RPCGEN} -h -o wire.h wire.x
  COMMAND ${RPCGEN} -c -i 0 -o wire_xdr.c wire.x
  DEPENDS bess/net/wire.x WORKING_DIRECTORY ${wire_dir} VERBATIM)
set_source_files_properties(${wire_dir}/wire_xdr.c PROPERTIES COMPILE_OPTIONS -w)
add_custom_target(bess_wire DEPENDS ${wire_dir}/wire.h)

# What anything that includes the engine's headers needs.
add_library(bess_environment INTERFACE)
add_dependencies(bess_environment bess_wire)
target_include_directories(bess_environment INTERFACE ${PROJECT_SOURCE_DIR})
target_include_directories(bess_environment SYSTEM INTERFACE ${wire_dir} ${XXHASH_INCLUDE_DIR})
target_link_libraries(bess_environment INTERFACE Threads::Threads PkgConfig::TIRPC OpenSSL::SSL)

# The engine with every symbol reachable, for the commands and the tests.
file(GLOB engine_sources CONFIGURE_DEPENDS bess/*/*.c log/*.c log/*/*.c recovery/*.c server/*.c server/storage/*.c
  client/api/*.c client/attach/*.c client/engine/*.c client/index/*.c client/map/*.c client/node/*.c client/object/*.c
  client/backup/*.c client/remote/*.c)
add_library(bess_objects OBJECT ${engine_sources} ${wire_dir}/wire_xdr.c)
set_target_properties(bess_objects PROPERTIES POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
target_compile_options(bess_objects PRIVATE -fexceptions) # a C++ exception that leaves a body rolls it back
target_compile_options(bess_objects PRIVATE -fno-plt) # lazy binding takes kibibytes of a small signal stack
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  set_property(SOURCE bess/base/checksum_avx2.c APPEND PROPERTY COMPILE_FLAGS -mavx2)
endif()
target_link_libraries(bess_objects PUBLIC bess_environment)
bess_check_types(bess_objects)
add_library(bess_engine STATIC)
target_link_libraries(bess_engine PUBLIC bess_objects)

add_subdirectory(bess/package)
if(BESS_COMMANDS OR BESS_TESTS)
  pkg_check_modules(EVENT REQUIRED IMPORTED_TARGET libevent_core)
  pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
  add_subdirectory(server/daemon)
  add_subdirectory(client/node_server)
  add_subdirectory(client/command)
  add_subdirectory(oo1)
  add_subdirectory(docs/examples)
endif()
if(BESS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
