cmake_minimum_required(VERSION 3.21)

file(STRINGS bess/bess.h version_line REGEX "define BESS_VERSION")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(bess VERSION ${version} LANGUAGES C DESCRIPTION "A memory-mapped object store")

option(BESS_TESTS "Build the tests (needs Check)" ${PROJECT_IS_TOP_LEVEL})
option(BESS_COMMANDS "Build bess and bess-oo1 (needs Jansson and LMDB)" ${PROJECT_IS_TOP_LEVEL})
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
find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)

add_compile_definitions(_GNU_SOURCE)
add_compile_options(-fno-strict-aliasing -Wall -Wextra "-ffile-prefix-map=${PROJECT_SOURCE_DIR}/=")
if(BESS_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

# The type checks, for everything but the tests.
function(bess_check_types target)
  target_compile_options(${target} PRIVATE
    -Wconversion -Wsign-conversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wold-style-definition
    -Wcast-qual -Wwrite-strings -Wformat=2 -Wundef -Wvla -Wimplicit-fallthrough
    $<$<BOOL:${BESS_STRICT}>:-Werror> $<$<BOOL:${BESS_ANALYZE}>:-fanalyzer>)
endfunction()

# The engine with every symbol reachable, for the commands and the tests.
file(GLOB_RECURSE engine_sources CONFIGURE_DEPENDS
  bess/*.c log/*.c recovery/*.c server/*.c
  client/api/*.c client/engine/*.c client/index/*.c client/map/*.c client/node/*.c client/object/*.c)
add_library(bess_objects OBJECT ${engine_sources})
set_target_properties(bess_objects PROPERTIES POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
target_include_directories(bess_objects PUBLIC ${PROJECT_SOURCE_DIR})
target_include_directories(bess_objects SYSTEM PRIVATE ${XXHASH_INCLUDE_DIR})
target_compile_options(bess_objects PRIVATE -fexceptions) # a C++ exception that leaves a body rolls it back
target_link_libraries(bess_objects PUBLIC Threads::Threads)
bess_check_types(bess_objects)
add_library(bess_engine STATIC)
target_link_libraries(bess_engine PUBLIC bess_objects)

add_subdirectory(bess/package)
if(BESS_COMMANDS OR BESS_TESTS)
  find_package(PkgConfig REQUIRED)
  pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
  add_subdirectory(client/command)
  add_subdirectory(oo1)
  add_subdirectory(docs/examples)
endif()
if(BESS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
